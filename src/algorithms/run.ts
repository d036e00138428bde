/** `run`: one call of one body. */

import { CallContext, LocalScope, withRetries } from "../body/call_context.ts";
import type { AnyBody, BodyContext } from "../body/context.ts";
import { runProtocol } from "../engine/kinds/bodies.ts";
import { copy } from "../memory/codec/mod.ts";
import { threadedRef } from "../modules/registry.ts";
import { whenMemoryMoves, withinHeap } from "../owner/busy_heap.ts";
import { coreOf, Graph } from "../owner/graph.ts";
import { createBodyNode } from "../owner/nodes/body_node.ts";
import { checkAttempts, unlimited } from "../owner/nodes/body_options.ts";
import { draftIn } from "../owner/nodes/draft.ts";
import { AlgorithmNode, causeOf, checkNotAtTopLevel, closeWhenStopped } from "../owner/own_graph.ts";
import { onAbort } from "../runtime/abort.ts";
import { checkFunction, checkInteger, checkMilliseconds, checkSignal } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import { pool } from "../scheduler/pool.ts";
import { isInsideBody } from "../tasks/owner_works.ts";

/** How many nodes are kept for further calls while nobody uses them. */
const MOST_IDLE = 64;

/** Options of {@linkcode run}. */
export interface RunOptions<Data = unknown> {
  /** Seen as `context.data`. It is copied with each call; shared memory stays shared. */
  data?: Data;
  /** Aborts the call, which then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Milliseconds for one attempt. For a deadline that includes the wait, pass `AbortSignal.timeout` as `signal`. */
  timeout?: number;
  /** Further attempts after a throw, a timeout or a dead thread. Default: 0. */
  retries?: number;
  /** Among the calls that wait, the larger runs first. Default: 0. */
  priority?: number;
  /** Milliseconds after an abort, after which a body that still runs is given up. Default: it may finish. */
  grace?: number;
}

/** The graph of one node that serves all calls of one body with the same settings. */
interface CachedNode {
  readonly body: AnyBody;
  readonly settings: string;
  readonly graph: Graph;
  readonly node: AlgorithmNode<unknown, unknown>;
  callers: number;
}

/** Owner only. `idle` has the least recently used first. */
const cachedNodes = new Map<AnyBody, Map<string, CachedNode>>();
const idle = new Set<CachedNode>();

const NO_OPTIONS = {};

/**
 * Resolves with what `body` makes of `input`, or rejects with what it threw: on the pool if it is threaded. There is
 * nothing to close. Inside a pool thread, it is a plain call.
 *
 * @example
 * ```ts
 * import { isMain, run, threaded } from "@millrace/flow";
 *
 * const square = threaded(import.meta, (n: number) => n * n);
 * if (isMain) console.log(await run(square, 7)); // 49
 * ```
 */
export function run<In, Out, Data = unknown>(
  body: (input: In, context: BodyContext<Data>) => Out | PromiseLike<Out>,
  input: NoInfer<In>,
  options?: RunOptions<Data>,
): Promise<Out>;
/** The same for a body that takes no input. */
export function run<Out>(body: () => Out | PromiseLike<Out>): Promise<Out>;
export function run(body: unknown, input?: unknown, options: RunOptions = NO_OPTIONS): Promise<unknown> {
  try {
    checkFunction("run a body", "it", body);
    if (options !== NO_OPTIONS) checkRunOptions(options);
    return (isInsideBody() ? runHere : callCachedNode)(body as AnyBody, input, options);
  } catch (error) {
    return Promise.reject(error);
  }
}

function checkRunOptions(options: RunOptions): void {
  const action = "run a body";
  checkOptions(action, options, ["data", "signal", "timeout", "retries", "priority", "grace"]);
  checkSignal(action, options.signal);
  checkAttempts(action, options);
  checkInteger(action, "priority", options.priority ?? 0, 0);
  checkMilliseconds(action, "grace", options.grace ?? Infinity);
  options.signal?.throwIfAborted();
}

function callCachedNode(body: AnyBody, input: unknown, options: RunOptions): Promise<unknown> {
  const { data, signal, grace } = options;
  // Closures come and go, so they share one node, and travel with their input.
  const isThreaded = threadedRef(body) !== undefined;
  const cached = cachedNodeFor(isThreaded ? body : callClosure, options);
  if (cached === undefined) return callWithMemory(body, isThreaded ? copy({ input, data }) : { input, data }, options);
  const argument = isThreaded ? input : [body, input];
  if (cached.callers++ === 0) idle.delete(cached);
  return cached.graph.call(cached.node, data === undefined ? argument : [argument, data], cached.node, {
    signal,
    grace,
  })
    .then(
      (results) => {
        releaseNode(cached);
        return results[0];
      },
      (error) => {
        releaseNode(cached);
        throw error === signal?.reason ? error : causeOf(error);
      },
    );
}

/** For the first call of a body, while the heap has no room for its node. */
async function callWithMemory(
  body: AnyBody,
  { input, data }: { input: unknown; data: unknown },
  options: RunOptions,
): Promise<unknown> {
  let stopListening: () => void;
  await new Promise<void>((resolve, reject) => {
    stopListening = onAbort(options.signal, resolve);
    whenMemoryMoves((poison) => poison ? (reject(poison), true) : withinHeap(0, true, () => resolve()));
  }).finally(() => stopListening());
  return await run(body, input, { ...options, data });
}

function callClosure(argument: unknown, context: unknown): unknown {
  const [body, input] = argument as [AnyBody, unknown];
  return body(input, context);
}

/** Nothing if the node has to be made, and must wait for memory. */
function cachedNodeFor(body: AnyBody, { data, timeout, retries, priority }: RunOptions): CachedNode | undefined {
  const hasData = data !== undefined;
  const settings = (timeout ?? retries ?? priority ?? data) === undefined
    ? ""
    : `${[timeout, retries, priority, hasData]}`;
  const found = cachedNodes.get(body)?.get(settings);
  if (found !== undefined && !found.graph.isCancelled) return found;
  if (found?.callers === 0) closeNode(found);
  if (pool !== undefined && !withinHeap(0, false, () => {})) return undefined;
  const graph = new Graph({ name: "run" });
  const draft = draftIn(coreOf("run a body", graph), runProtocol, "run");
  const options = { data: hasData, timeout, retries, priority };
  const node = new AlgorithmNode(createBodyNode(draft, { concurrency: unlimited, body, options, outputs: 1 }));
  const cached = { body, settings, graph, node, callers: 0 };
  cachedNodes.set(body, (cachedNodes.get(body) ?? new Map()).set(settings, cached));
  return cached;
}

function releaseNode(cached: CachedNode): void {
  if (--cached.callers > 0) return;
  if (cached.graph.isCancelled) return closeNode(cached);
  if (idle.add(cached).size > MOST_IDLE) closeNode(idle.values().next().value!);
}

function closeNode(cached: CachedNode): void {
  const { body, settings, graph } = cached;
  idle.delete(cached);
  if (cachedNodes.get(body)?.get(settings) === cached) cachedNodes.get(body)!.delete(settings);
  closeWhenStopped(coreOf("run a body", graph));
}

async function runHere(body: AnyBody, input: unknown, { data, signal, retries = 0 }: RunOptions): Promise<unknown> {
  checkNotAtTopLevel("a body");
  const scope = new LocalScope(signal);
  const result = await withRetries(retries, scope.signal, () => body(input, new CallContext(scope, data)));
  scope.signal.throwIfAborted();
  return result;
}
