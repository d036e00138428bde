/**
 * Replaces threads that hold an old version of a module, or a failed import of it, since a thread's module cache cannot
 * be cleared. Owner only.
 */

import { section } from "../body/section.ts";
import { allRegistrations, workerOf } from "../local/directory.ts";
import { type Address, wide } from "../memory/struct.ts";
import { bitOf } from "../modules/imports.ts";
import type { ModuleRef } from "../modules/records.ts";
import type { CodeRef } from "../modules/registry.ts";
import { canThreadsLoad, giveModule, type ModuleChange } from "../modules/versions.ts";
import { now } from "../runtime/host.ts";
import { maxConcurrency, requiresThreads } from "../scheduler/pool.ts";
import { hasOpenWork, thisWorker, Worker, workers } from "../scheduler/worker.ts";
import { retire } from "./watchdog.ts";

/** Readies the pool for a new node's bodies. False if they must run on the owner. */
export function prepareThreads(action: string, refs: readonly CodeRef[]): boolean {
  if (maxConcurrency() === 1) return true;
  for (const module of new Set(refs.map(({ module }) => module))) {
    if (!canThreadsLoad(action, module, requiresThreads())) return false;
    const change = giveModule(module);
    if (change !== "new") retireOutdated(module, change);
  }
  return true;
}

function retireOutdated(module: ModuleRef, change: ModuleChange): void {
  const hasFailed = (worker: Address): boolean =>
    (Atomics.load(Worker.failedImports, worker) & bitOf(module)) !== 0 &&
    // A thread with work or thread-local values to lose tries the import again instead.
    !hasOpenWork(worker) && !allRegistrations().some((registration) => workerOf(registration) === worker);
  section(() => {
    for (const worker of workers()) {
      const isOutdated = change === "rebuilt" ||
        (Worker.hasWorked[worker] === 1 && (change === "reloaded" || hasFailed(worker)));
      if (worker === thisWorker || !isOutdated) continue;
      retire(worker, new Error(`Pool thread ${Worker.index[worker]} was replaced, to import ${module.url} afresh`));
      Worker.isStale[worker] = 1;
      Worker.staleAt[wide(worker)] ||= now();
    }
  });
}
