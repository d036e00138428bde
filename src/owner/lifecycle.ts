/** Resetting and closing a graph. */

import { contexts } from "../body/async_contexts.ts";
import { removeExecutor } from "../body/executors.ts";
import { section } from "../body/section.ts";
import { markDirty, publishActivity } from "../engine/activity.ts";
import { clearNode } from "../engine/contents.ts";
import { Hold, holdsOf, releaseHold } from "../engine/holds.ts";
import { Job, jobsOf, Progress } from "../engine/jobs.ts";
import { Edge, GraphRecord, Graphs, Node, Outlet, outletsOf } from "../engine/records.ts";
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
import { giveUpBodies, jobsIn } from "./watchdog.ts";

/** How long at most the grace waits for a cold pool. */
const WARM_UP_MS = 10_000;

/** Options of `GraphRecord.reset`. */
export interface ResetOptions {
  /** Also restores every node's `state`, and restarts every source that was given as a function. */
  bodies?: boolean;
  /** Also removes every edge. */
  edges?: boolean;
}

const resets = new WeakMap<GraphCore, { options: ResetOptions; done: Promise<void> }>();
const closes = new WeakMap<GraphCore, Promise<void>>();

/** Resets that overlap are done as one, so that none wipes out what was put after another resolved. */
export function resetGraph(core: GraphCore, { bodies, edges }: ResetOptions): Promise<void> {
  core.cancel();
  let reset = resets.get(core);
  if (reset === undefined) {
    const options: ResetOptions = {};
    const done = whenStopped(core).then(() => {
      resets.delete(core);
      if (!closes.has(core)) core.assertOpen("reset it");
      if (!core.closed) clear(core, options, !closes.has(core));
    });
    resets.set(core, reset = { options, done });
  }
  reset.options.bodies ||= bodies;
  reset.options.edges ||= edges;
  return reset.done;
}

/** Closes that overlap are done as one, and the first grace to run out ends it for all. */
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

async function close(core: GraphCore): Promise<void> {
  if (!core.isCancelled) await whenFinished(core);
  core.cancel();
  const stopped = whenStopped(core);
  if (!await settlesWithin(stopped, gracePeriods.afterClose) && !core.closed) {
    giveUpBodies(core.address, new Error(`A body in graph "${core.name}" would not stop when the graph was closed`));
  }
  await stopped;
  if (core.closed) return;
  core.finalSnapshot = takeSnapshot(core.address, core.vertices);
  core.beforeClose?.();
  clear(core, { edges: true }, false);
  dispose(core);
  core.end();
  warnIfUnheard(core);
  updateKeepAlive();
}

/** A period in which threads were still starting, or importing, is not held against the work. */
async function finishesInTime(core: GraphCore, graceMs: number): Promise<boolean> {
  const finished = whenFinished(core);
  const isCold = (): boolean => graceMs > 0 && !core.closed && locked(() => isWarmingUp(core));
  for (let waited = 0;; waited += graceMs) {
    const wasCold = isCold();
    if (await settlesWithin(finished, graceMs)) return true;
    if (waited >= WARM_UP_MS || !(wasCold || isCold())) return false;
  }
}

function isWarmingUp({ address: graph, vertices }: GraphCore): boolean {
  const isBusy = (worker: Address): boolean =>
    Worker.booted[worker] === 0 || jobsIn(graph, worker).some((job) => Job.progress[job] === Progress.loading);
  return usesPool(vertices) && workers().some((worker) => worker !== thisWorker && isBusy(worker));
}

function usesPool(vertices: GraphCore["vertices"]): boolean {
  return vertices.some(({ address }) => Task.home[address] !== thisWorker);
}

/** Resolves with no body running and no mail unread. Puts and calls made since the last reading have been failed. */
async function whenStopped(core: GraphCore): Promise<void> {
  do await core.until(({ stopped }) => stopped); while (!core.closed && core.puts.size + core.calls.size > 0);
}

function clear(core: GraphCore, { bodies, edges }: ResetOptions, resumes: boolean): void {
  section(() => {
    for (const { address: node, hooks } of core.vertices) {
      hooks.clear?.();
      clearNode(node);
      if (bodies) hooks.restoreBody?.();
      if (edges) disconnectAll(node);
      markDirty(node);
      for (const edge of outletsOf(node).flatMap((outlet) => members(outlet + Outlet.edges))) Edge.refused[edge] = 0;
    }
    if (resumes) core.resume();
  });
}

/** Pool threads are woken to let go of their copies of nodes' `data`. */
function dispose({ address: graph, vertices, calls }: GraphCore): void {
  section(() => {
    if (usesPool(vertices)) requestMaintenanceOfAll();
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
    Graphs.closures[GRAPHS]++;
    free(graph);
  });
  collectOwnerValues();
}
