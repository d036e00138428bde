/**
 * Reading a graph's mail: the notices, call reports and failure that any thread leaves for the owner. Owner only. The
 * mail is taken in a section and handled outside the lock, since handlers are users' code.
 */

import { contextOf } from "../body/async_contexts.ts";
import { tick } from "../body/clock.ts";
import { NodeError, RefusedError, withBody } from "../body/errors.ts";
import { enter, leave, section } from "../body/section.ts";
import { alert } from "../engine/activity.ts";
import { releaseWait, reserveWait } from "../engine/holds.ts";
import { freeNotice, hasMail, Notice, NoticeKind } from "../engine/notices.ts";
import { callOf, GraphRecord } from "../engine/records.ts";
import { MAX_BATCH } from "../engine/sizing.ts";
import { freeMessage } from "../memory/message.ts";
import { pop, pushFront, Queue } from "../memory/queue.ts";
import type { Address } from "../memory/struct.ts";
import { read } from "../memory/values.ts";
import { textOf } from "../runtime/describe.ts";
import { warn } from "../runtime/host.ts";
import type { Ending } from "./calls.ts";
import type { GraphCore } from "./core.ts";
import type { Vertex } from "./vertex.ts";

/**
 * Runs handlers, settles puts and calls, and only then tells the graph's watchers, so that `waitForAll` resolves last.
 * Handles at least one notice, and puts back those that are left at `deadline`.
 */
export function readMail(core: GraphCore, deadline: number): void {
  const { address: graph } = core;
  const mail = graph + GraphRecord.notices;
  for (const listener of core.listeners) listener.onAlert();
  if (core.closed) return;
  enter();
  const failure = GraphRecord.failure[graph];
  const notices: Address[] = [];
  GraphRecord.failure[graph] = 0;
  while (Queue.size[mail] > 0 && notices.length < MAX_BATCH) notices.push(pop(mail));
  const cancelled = GraphRecord.cancelled[graph] === 1;
  const endings = core.calls.review();
  leave();

  if (failure !== 0) core.recordFailure(errorOf(core, failure));
  let handled = 0;
  while (handled < notices.length && (handled === 0 || tick() <= deadline)) handleNotice(core, notices[handled++]);
  for (const ending of endings) answerCall(core, ending);
  core.review(cancelled, () => {
    while (notices.length > handled) pushFront(mail, notices.pop()!);
    if (hasMail(graph)) alert(graph);
    notices.forEach(freeNotice);
    freeNotice(failure);
    for (const { results, notice } of endings) {
      results.forEach(freeMessage);
      freeNotice(notice);
    }
  });
}

/** Builds the `NodeError` for a notice of failure. */
function errorOf(core: GraphCore, notice: Address): NodeError {
  const thrown = readOrExplain(Notice.error[notice]);
  const cause = Notice.kind[notice] === NoticeKind.fault ? new Error(thrown as string) : thrown;
  const input = Notice.message[notice] === 0 ? undefined : readOrExplain(Notice.message[notice]);
  const { name, source } = core.vertexAt(Notice.node[notice]);
  const error = new NodeError(name, cause, input);
  return source ? withBody(error, source) : error;
}

/**
 * Returns the message's value, or the error from reading it. A message may have failed because it is unreadable, as
 * when memory is short, and that must not stop the rest of the mail.
 */
function readOrExplain(message: Address): unknown {
  try {
    return read(message);
  } catch (unreadable) {
    return unreadable;
  }
}

function answerCall(core: GraphCore, { caller, results, failed, notice }: Ending): void {
  try {
    if (!failed) caller.resolve(results.map(read));
    else if (notice !== 0) caller.reject(errorOf(core, notice));
    else caller.reject(caller.failure ? caller.failure.error : core.stopReason());
  } catch (unreadable) {
    caller.reject(unreadable);
  }
}

function handleNotice(core: GraphCore, notice: Address): void {
  const vertex = core.vertexAt(Notice.node[notice]);
  switch (Notice.kind[notice]) {
    case NoticeKind.admitted:
      return core.puts.take(notice)?.admitted();
    case NoticeKind.refused:
      return core.puts.take(notice)?.failed(new RefusedError(vertex.name));
    case NoticeKind.dropped:
      return handleDrop(vertex, Notice.message[notice]);
    case NoticeKind.missed:
      return handleMiss(vertex, Notice.message[notice]);
    default:
      return callHandler(vertex, 0, () => vertex.onError!(errorOf(core, notice)));
  }
}

function handleDrop(vertex: Vertex<GraphCore>, message: Address): void {
  const { onDrop } = vertex.graph.handlers;
  if (onDrop) return callHandler(vertex, message, () => onDrop(read(message), vertex.name));
  if (vertex.hasWarnedOfDrops) return;
  vertex.hasWarnedOfDrops = true;
  warn(
    `Node "${vertex.name}" dropped a message that was refused. Put a QueueNode before the node that refuses, ` +
      "or give the graph an onDrop. Further drops from this node are only counted",
  );
}

function handleMiss(vertex: Vertex<GraphCore>, message: Address): void {
  const { onMiss } = vertex.graph.handlers;
  if (onMiss) return callHandler(vertex, message, () => onMiss(read(message), vertex.name));
  warn(
    `Node "${vertex.name}" missed a message, which it refused while another successor took it. Put a QueueNode ` +
      "before it, or give the graph an onMiss. Its further misses are only counted",
  );
}

/** Runs a user's handler. A throw fails the graph. An async handler holds a wait reservation, as it may yet reject. */
function callHandler(
  { graph: core, name, address: node }: Vertex<GraphCore>,
  message: Address,
  handle: () => unknown,
): void {
  const fail = (error: unknown): void => {
    if (core.isCancelled) warn(`A handler for node "${name}" failed: ${textOf(error)}`);
    else core.cancel(error instanceof NodeError ? error : new NodeError(name, error));
  };
  try {
    const result = contextOf(node, callOf(message)).run(handle);
    if (!(result instanceof Promise)) return;
    section(() => reserveWait(core.address, node, 0));
    result.catch(fail).then(() => core.closed || section(() => releaseWait(core.address, node, 0, true)));
  } catch (error) {
    fail(error);
  }
}
