/** Failures, drops and cancellation, and the notices that report them to the owner. Any thread, under the lock. */

import { Chain, Link, members } from "../memory/chain.ts";
import { allocate, free } from "../memory/heap.ts";
import { assertLocked } from "../memory/lock.ts";
import { freeMessage } from "../memory/message.ts";
import { push, Queue } from "../memory/queue.ts";
import { type Address, struct, wide } from "../memory/struct.ts";
import { storeCopy } from "../memory/values.ts";
import { announceAbort } from "./aborts.ts";
import { alert, markDirty } from "./activity.ts";
import { cancelMessage, discard, failCall, hasFailedCall, leaveCall, markFailed } from "./lineage.ts";
import { Call, callOf, GraphRecord, isCancelled, Node } from "./records.ts";

/** `message` and `error` are messages that the notice owns, or 0. */
export const Notice = struct({ link: Link, kind: "int", node: "int", message: "int", error: "int" });

/**
 * A `fault` is an error that the library found under the lock, so its `error` holds only the text. The notice of a
 * `waiting` put is queued at its inlet, and is posted once it has become `admitted` or `refused`.
 */
export const NoticeKind = { threw: 0, fault: 1, dropped: 2, admitted: 3, refused: 4, waiting: 5, missed: 6 } as const;

export function newNotice(kind: number, node: Address, message: Address, error: Address): Address {
  assertLocked();
  const notice = allocate(Notice.words);
  Notice.kind[notice] = kind;
  Notice.node[notice] = node;
  Notice.message[notice] = message;
  Notice.error[notice] = error;
  return notice;
}

export function freeNotice(notice: Address): void {
  if (notice === 0) return;
  if (Notice.message[notice] !== 0) discard(Notice.message[notice]);
  if (Notice.error[notice] !== 0) freeMessage(Notice.error[notice]);
  free(notice);
}

export function post(notice: Address): void {
  const graph = Node.graph[Notice.node[notice]];
  push(graph + GraphRecord.notices, notice);
  alert(graph);
}

/** Whether the graph has notices, or reports of calls, that the owner has yet to read. */
export function hasMail(graph: Address): boolean {
  return Queue.size[graph + GraphRecord.notices] + Chain.size[graph + GraphRecord.reports] > 0;
}

/**
 * Fails a message. That fails its call if it has one, or else goes to `onError` if there is one, or else fails the
 * graph.
 */
export function failMessage(node: Address, message: Address, error: Address, kind: number = NoticeKind.threw): void {
  Node.failed[wide(node)]++;
  const call = message === 0 ? 0 : callOf(message);
  const notice = newNotice(kind, node, message, error);
  if (call !== 0) {
    leaveCall(message);
    failCallWith(call, notice);
  } else if (Node.handlesErrors[node] === 1 && !isCancelled(node)) {
    post(notice);
  } else {
    failGraph(notice);
  }
}

/** `failMessage` for a fault that the library found. */
export function faultMessage(node: Address, message: Address, text: string): true {
  failMessage(node, message, storeCopy(text), NoticeKind.fault);
  return true;
}

/** Fails a call's message at a node whose state all messages share, where calls would interfere with each other. */
export function rejectCall(node: Address, message: Address): true {
  return faultMessage(
    node,
    message,
    "A call cannot pass through a sequencer, limiter, continue node or reserving join, as these would mix it with " +
      "other calls. Use the option `ordered`, the option `capacity`, or a join with `keys`",
  );
}

/** Fails the call with `notice`, unless it has failed already. */
export function failCallWith(call: Address, notice: Address): void {
  if (Call.failed[call] === 1) return freeNotice(notice);
  Call.failure[call] = notice;
  failCall(call);
}

/** Cancels the graph with `notice` as the cause, unless it is cancelled already. */
export function failGraph(notice: Address): void {
  const graph = Node.graph[Notice.node[notice]];
  if (GraphRecord.cancelled[graph] === 1) return freeNotice(notice);
  GraphRecord.failure[graph] = notice;
  cancelGraph(graph);
}

/** Fails the unfinished calls. Each node's next update ends its batches, and discards what it has not started. */
export function cancelGraph(graph: Address): void {
  if (GraphRecord.cancelled[graph] === 1) return;
  Atomics.store(GraphRecord.cancelled, graph, 1);
  members(graph + GraphRecord.nodes, Node.member).forEach(markDirty);
  for (const call of members(graph + GraphRecord.calls)) if (Call.live[call] > 0) markFailed(call);
  announceAbort(graph);
  alert(graph);
}

/**
 * Reports a message that all successors refused. It stays in its call until the owner has handled the notice, in that
 * call's context.
 */
export function drop(node: Address, message: Address): void {
  if (isCancelled(node) || hasFailedCall(message)) return cancelMessage(node, message);
  Node.dropped[wide(node)]++;
  post(newNotice(NoticeKind.dropped, node, message, 0));
}

/**
 * Counts a message that `node` refused while another successor took it. Without an `onMiss` handler, only the node's
 * first miss is reported.
 */
export function miss(node: Address, message: Address): void {
  if (isCancelled(node) || hasFailedCall(message)) return discard(message);
  const shouldReport = ++Node.missed[wide(node)] === 1 || GraphRecord.hasMissHandler[Node.graph[node]] === 1;
  if (shouldReport) post(newNotice(NoticeKind.missed, node, message, 0));
  else discard(message);
}
