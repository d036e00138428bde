/** Making a node with a body, and reading its state back. Owner only. */

import { BodyExecutor, firstState, type Spec, stateIn, stateLostError } from "../../body/body_executor.ts";
import type { AnyBody } from "../../body/context.ts";
import { NodeError, storeError } from "../../body/errors.ts";
import { addExecutor, evictClosedExecutors, executorAt } from "../../body/executors.ts";
import { Pin, saveState } from "../../engine/body_node/pinning.ts";
import type { BodyProtocol } from "../../engine/body_node/protocol.ts";
import { Body } from "../../engine/body_node/record.ts";
import { Inlet, inletAt, UNBOUNDED } from "../../engine/records.ts";
import { copy, CopyError } from "../../memory/codec/mod.ts";
import { checkCopyable } from "../../memory/copyable.ts";
import { allocate, free, Share } from "../../memory/heap.ts";
import { locked } from "../../memory/lock.ts";
import { freeMessage } from "../../memory/message.ts";
import { checkReplicable, replicate } from "../../memory/replica.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { prepare, read, store } from "../../memory/values.ts";
import { bodySourceOf, threadedRef } from "../../modules/registry.ts";
import { unsharedEnvironment } from "../../modules/setting.ts";
import { importLimitOf } from "../../modules/versions.ts";
import { checkFunction } from "../../runtime/describe.ts";
import { maxConcurrency, pool, startThreads } from "../../scheduler/pool.ts";
import { defineRequest } from "../../scheduler/requests.ts";
import { ANY_THREAD, Task } from "../../scheduler/tasks.ts";
import { thisWorker } from "../../scheduler/worker.ts";
import type { GraphCore } from "../core.ts";
import { type GraphNode, vertexOf } from "../node.ts";
import { prepareThreads } from "../outdated_threads.ts";
import type { Vertex } from "../vertex.ts";
import { type BodyOptions, checkBodyOptions, type Settings } from "./body_options.ts";
import type { Draft } from "./draft.ts";

/** The reorder window of an ordered node: it may run `factor` times its parallelism ahead of its oldest message. */
const WINDOW = { factor: 4, leastParallelism: 4, most: 65_536 };

/** How many of the open nodes run on the pool. */
let threadedNodes = 0;

export interface BodyPlan {
  readonly concurrency: unknown;
  readonly body: unknown;
  /** Further bodies that run after `body`, on the same thread. */
  readonly fused?: readonly AnyBody[];
  readonly options: BodyOptions<unknown, unknown, never>;
  readonly outputs: number;
  readonly ordered?: boolean;
  /** For a kind whose record is longer than a `Body`. */
  readonly words?: number;
  /** True if the body never sees the message, which then need not be copied for it. */
  readonly ignoresMessage?: boolean;
}

/** Checks the options and adds a node that runs a body, on the pool if the body is threaded and threads can load it. */
export function createBodyNode(draft: Draft<BodyProtocol>, plan: BodyPlan): Vertex<GraphCore> {
  const { action, name } = draft;
  const settings = checkBodyOptions(draft, plan.concurrency, plan.options);
  checkFunction(action, "its body", plan.body);
  const body = plan.body as AnyBody;
  const ref = threadedRef(body);
  const { data, state } = plan.options;
  if (ref && state !== undefined && settings.concurrency !== 1) {
    throw new RangeError(`Cannot ${action} as a threaded node with state must be serial: share through data instead`);
  }
  const own = ref || state === undefined ? undefined : { state: checkReplicable(action, state) };
  const bodies = [body, ...plan.fused ?? []];
  const refs = ref && bodies.map((body) => threadedRef(body)!);
  const onPool = refs !== undefined && prepareThreads(action, refs);
  const spec: Spec = { name, refs, data, environment: onPool ? unsharedEnvironment() : undefined };
  // A serial node keeps its order by itself.
  const windowSize = plan.ordered && settings.concurrency > 1 ? windowSizeFor(settings.concurrency) : 0;

  const stored = { spec: 0, pristine: 0, window: 0 };
  let vertex: Vertex<GraphCore>;
  try {
    if (ref) stored.spec = storeForThreads(spec);
    if (state !== undefined) stored.pristine = own ? store(own, undefined, Share.input) : storeForThreads({ state });
    if (windowSize > 0) stored.window = locked(() => allocate(windowSize, Share.input));
    const shape = { ...settings, words: plan.words ?? Body.words, inputs: 1, outputs: plan.outputs, threaded: onPool };
    vertex = draft.add(shape);
  } catch (error) {
    locked(() => {
      for (const message of [stored.spec, stored.pristine]) if (message !== 0) freeMessage(message);
      if (stored.window !== 0) free(stored.window);
    });
    // This gives the path to the value as the user knows it.
    if (error instanceof CopyError) checkCopyable(action, { data, state });
    throw storeError(action, error);
  }

  const node = vertex.address;
  applySettings(node, settings, plan.ordered ?? false);
  Body.spec[node] = stored.spec;
  Body.initialState[node] = stored.pristine;
  Body.window[node] = stored.window;
  Body.windowSize[node] = windowSize;
  Body.pin[node] = onPool && state !== undefined ? Pin.wanted : Pin.none;
  Inlet.copies[inletAt(node, 0)] = +(ref !== undefined && !plan.ignoresMessage);
  vertex.hooks = { restoreBody: () => restoreBody(node) };
  if (draft.isUnnamed) vertex.source = bodySourceOf(body);
  if (onPool) {
    Body.importMs[node] = importLimitOf(refs);
    // Start a thread for each threaded node now: nodes may feed one another while the owner is too busy to start one.
    // A task group has only the owner to feed it.
    const isFedByNodes = draft.protocol.rules.pieces === undefined;
    startThreads(isFedByNodes ? ++threadedNodes : 1);
    if (isFedByNodes) vertex.hooks.end = () => threadedNodes--;
  } else {
    addExecutor(node, new BodyExecutor(node, { ...ref ? read(stored.spec) as Spec : spec, bodies }));
  }
  return vertex;
}

/**
 * Returns a function that gives the options for a clone, as they were when the node was made. Only a closure's `data`
 * reflects later changes to the user's objects.
 */
export function pristineOptions<Options extends BodyOptions<unknown, unknown, never>>(
  facade: GraphNode,
  options: Options,
): () => Options {
  const { graph, name, address: node } = vertexOf(facade);
  const kept = { ...options };
  return () => {
    graph.assertOpen(`clone node "${name}"`);
    const { data } = Body.spec[node] === 0 ? kept : read(Body.spec[node]) as Spec;
    return { ...kept, data, state: stateIn(Body.initialState[node]) };
  };
}

/** A copy of the node's working state, from whichever thread has it. */
export async function copyState<State>(facade: GraphNode): Promise<State> {
  const { graph, name, address: node } = vertexOf(facade);
  graph.assertOpen(`copy the body of node "${name}"`);
  const [home, isLost] = locked(() => [Task.home[node], Body.stateLost[node] === 1] as const);
  if (isLost) throw new NodeError(name, stateLostError());
  const isClosure = Body.spec[node] === 0;
  // A threaded node's is read under the lock, since a retiring thread may replace the saved state.
  const first = { state: isClosure ? firstState(node) : locked(() => firstState(node)) };
  try {
    const found = home === ANY_THREAD || home === thisWorker
      ? (isClosure ? replicate : copy)(workingState(node))
      : await askForState(pool!.supervisor.threadAt(home)!, node);
    return (found ?? first).state as State;
  } catch (error) {
    throw new NodeError(name, error);
  }
}

const askForState = defineRequest("state", workingState);

/** The node's `state` on this thread, boxed, or undefined if this thread has no executor for the node. */
function workingState(node: Address): { state: unknown } | undefined {
  const executor = locked(() => {
    evictClosedExecutors();
    const executor = executorAt(node) as BodyExecutor | undefined;
    if (executor?.threaded) executor.refreshState();
    return executor;
  });
  // Outside the lock, since refreshing a closure's state may run the user's `clone`.
  if (executor?.threaded === false) executor.refreshState();
  return executor && { state: executor.state };
}

/** No other thread knows of the node yet, so these need no lock. */
function applySettings(node: Address, settings: Settings, ordered: boolean): void {
  Body.rejecting[node] = +settings.rejecting;
  Body.lightweight[node] = +(settings.lightweight && !ordered);
  Body.retries[node] = settings.retries;
  Body.timeoutMs[wide(node)] = settings.timeoutMs;
}

function restoreBody(node: Address): void {
  Body.stateLost[node] = 0;
  saveState(node, 0);
}

function storeForThreads(value: object): Address {
  return store(value, prepare(value, true), Share.input);
}

function windowSizeFor(concurrency: number): number {
  const parallelism = concurrency === UNBOUNDED ? Math.max(WINDOW.leastParallelism, maxConcurrency() - 1) : concurrency;
  return Math.min(WINDOW.factor * parallelism, WINDOW.most);
}
