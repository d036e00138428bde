/** Resetting and closing a graph. */

import { contexts } from "../body/async_contexts.ts";
import { removeExecutor } from "../body/executors.ts";
import { section } from "../body/section.ts";
import { markDirty, publishActivity } from "../engine/activity.ts";
import { clearNode } from "../engine/contents.ts";
import { Hold, holdsOf, releaseHold } from "../engine/holds.ts";
import { Job, jobsOf, Progress } from "../engine/jobs.ts";
import { Edge, GraphRecord, Graphs, Node, Outlet, outletsOf } from "../engine/records.ts";
import { settle } from "../engine/settling.ts";
import { disconnectAll } from "../engine/wiring.ts";
import { GRAPHS } from "../memory/areas.ts";
import { members, unlink } from "../memory/chain.ts";
import { free } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { collectOwnerValues } from "../memory/owner_values.ts";
import type { Address } from "../memory/struct.ts";
import { gracePeriods } from "../runtime/grace_periods.ts";
import { settlesWithin, warn } from "../runtime/host.ts";
import { updateKeepAlive } from "../scheduler/owner_loop.ts";
import { requestMaintenanceOfAll } from "../scheduler/sleep.ts";
import { Task } from "../scheduler/tasks.ts";
import { thisWorker, Worker, workers } from "../scheduler/worker.ts";
import type { GraphCore } from "./core.ts";
import { takeSnapshot } from "./snapshot.ts";
import { warnIfUnheard } from "./unheard.ts";
import { abandonBodies, jobsIn } from "./watchdog.ts";

/** How long `close` may keep renewing its grace period while threads start or import. */
const WARM_UP_MS = 10_000;

/** Options of `Graph.reset`. */
export interface ResetOptions {
  /** Also restores every node's `state`, and restarts every source that was given as a function. */
  bodies?: boolean;
  /** Also removes every edge. */
  edges?: boolean;
}

const resets = new WeakMap<GraphCore, { options: ResetOptions; done: Promise<void> }>();
const closes = new WeakMap<GraphCore, Promise<void>>();

/**
 * Cancels the graph, waits for its bodies, and empties it. Overlapping resets are merged, options included, so that a
 * later one cannot discard what was put after an earlier one resolved.
 */
export function resetGraph(core: GraphCore, { bodies, edges }: ResetOptions): Promise<void> {
  core.cancel();
  let reset = resets.get(core);
  if (reset === undefined) {
    const options: ResetOptions = {};
    const done = whenStopped(core).then(() => {
      resets.delete(core);
      if (!closes.has(core)) core.assertOpen("reset it");
      if (core.closed) return;
      section(() => {
        clear(core, options);
        if (!closes.has(core)) core.resume();
      });
    });
    resets.set(core, reset = { options, done });
  }
  reset.options.bodies ||= bodies;
  reset.options.edges ||= edges;
  return reset.done;
}

/**
 * Lets work finish for `graceMs`, then cancels and frees the graph. Overlapping closes share one `close`, and the first
 * grace period to expire cancels the graph for all of them.
 */
export async function closeGraph(core: GraphCore, graceMs: number): Promise<void> {
  if (!closes.has(core)) closes.set(core, close(core));
  await Promise.all([closes.get(core), cancelAfterGrace(core, graceMs)]);
}

async function cancelAfterGrace(core: GraphCore, graceMs: number): Promise<void> {
  if (core.isCancelled || await finishesInTime(core, graceMs) || core.isCancelled) return;
  warn(`Graph "${core.name}" was closed with work unfinished after ${graceMs} ms. Await waitForAll() first`);
  core.cancel();
}

function whenFinished(core: GraphCore): Promise<void> {
  return core.until(({ quiet }) => quiet || core.isCancelled);
}

/** Waits until the graph is quiet or cancelled, abandons bodies that will not stop, and frees the graph. */
async function close(core: GraphCore): Promise<void> {
  if (!core.isCancelled) await whenFinished(core);
  core.cancel();
  const stopped = whenStopped(core);
  if (!await settlesWithin(stopped, gracePeriods.afterClose) && !core.closed) {
    abandonBodies(core.address, new Error(`A body in graph "${core.name}" would not stop when the graph was closed`));
  }
  await stopped;
  if (core.closed) return;
  core.finalSnapshot = takeSnapshot(core.address, core.vertices);
  core.beforeClose?.();
  closeIdleGraph(core, true);
}

/**
 * Closes at once a graph that has no running body, no unread notice, and no put or call. With `wakesThreads`, pool
 * threads wake to drop their copies of nodes' `data`. Otherwise each does so when it next works.
 */
export function closeIdleGraph(core: GraphCore, wakesThreads: boolean): void {
  if (core.closed) return;
  section(() => {
    clear(core, { edges: true });
    // The nodes must be updated while they still exist.
    settle();
    if (wakesThreads && usesPool(core.vertices)) requestMaintenanceOfAll();
    dispose(core);
  });
  collectOwnerValues();
  core.end();
  warnIfUnheard(core);
  updateKeepAlive();
}

/**
 * Whether the graph finishes within `graceMs`. A period that begins or ends with threads still starting or importing
 * does not count, up to `WARM_UP_MS` in all.
 */
async function finishesInTime(core: GraphCore, graceMs: number): Promise<boolean> {
  const finished = whenFinished(core);
  const isPoolWarmingUp = (): boolean => graceMs > 0 && !core.closed && locked(() => isWarmingUp(core));
  for (let waited = 0;; waited += graceMs) {
    const wasWarmingUp = isPoolWarmingUp();
    if (await settlesWithin(finished, graceMs)) return true;
    // The timer may have fired before the owner has heard of the end, if its event loop was busy.
    if (core.closed || core.isAtRest) return await settlesWithin(finished, gracePeriods.afterClose);
    if (waited >= WARM_UP_MS || !(wasWarmingUp || isPoolWarmingUp())) return false;
  }
}

/** Whether the graph uses the pool, and some thread is starting or importing a module for it. Under the lock. */
function isWarmingUp({ address: graph, vertices }: GraphCore): boolean {
  const isBusy = (worker: Address): boolean =>
    Worker.booted[worker] === 0 || jobsIn(graph, worker).some((job) => Job.progress[job] === Progress.loading);
  return usesPool(vertices) && workers().some((worker) => worker !== thisWorker && isBusy(worker));
}

function usesPool(vertices: GraphCore["vertices"]): boolean {
  return vertices.some(({ address }) => Task.home[address] !== thisWorker);
}

/** For a cancelled graph. Resolves once no body runs, no mail is unread, and every put and call has been failed. */
async function whenStopped(core: GraphCore): Promise<void> {
  do await core.until(({ stopped }) => stopped); while (!core.closed && core.puts.size + core.calls.size > 0);
}

/** Empties every node of a stopped graph. In a section, like the next. */
function clear(core: GraphCore, { bodies, edges }: ResetOptions): void {
  for (const { address: node, hooks } of core.vertices) {
    hooks.clear?.();
    clearNode(node);
    if (bodies) hooks.restoreBody?.();
    if (edges) disconnectAll(node);
    markDirty(node);
    for (const edge of outletsOf(node).flatMap((outlet) => members(outlet + Outlet.edges))) Edge.refused[edge] = 0;
  }
}

/** Frees the graph's records. */
function dispose({ address: graph, vertices, calls }: GraphCore): void {
  // An abandoned body on the owner may outlive the graph, so its job must not point at a freed node.
  for (const job of jobsOf(thisWorker)) if (Node.graph[Job.node[job]] === graph) Job.node[job] = 0;
  for (const hold of holdsOf(graph)) releaseHold(graph, hold, Hold.count[hold]);
  calls.dispose();
  for (const { address: node, protocol } of vertices) {
    protocol.dispose?.(node);
    removeExecutor(node);
    contexts.delete(node);
    free(node);
  }
  publishActivity();
  if (GraphRecord.alerted[graph] === 1) unlink(GRAPHS + Graphs.alerts, graph + GraphRecord.alert);
  unlink(GRAPHS + Graphs.live, graph);
  Graphs.closedCount[GRAPHS]++;
  free(graph);
}
