/** Seeing to it that the pool's threads can have the same modules as the owner. */

import { section } from "../body/section.ts";
import { allRegistrations, seatOf } from "../local/directory.ts";
import { type Address, onAttach, wide } from "../memory/struct.ts";
import { now, warnOnce } from "../runtime/host.ts";
import { bitOf } from "../scheduler/imports.ts";
import { type ModuleRef, toolPhrase } from "../scheduler/modules.ts";
import { maxConcurrency, requiresThreads } from "../scheduler/pool.ts";
import { type CodeRef, obstacleFor } from "../scheduler/registry.ts";
import { hasWorkInHand, here, Seat, seats } from "../scheduler/seat.ts";
import { retire } from "./watchdog.ts";

/** A thread gets this long to import a module, and so many times what the owner can have taken, up to `mostMs`. */
const IMPORT_LIMIT = { leastMs: 10_000, factor: 5, mostMs: 600_000 };

/** For each module that has had a node, the version that the pool was given, and the owner's age when it first was. */
const given = new Map<string, { version: number; ageMs: number }>();
/** The same for each threads' bundle, which a thread loads whole, and as soon as it starts. */
const builds = new Map<string, number>();
onAttach(() => {
  given.clear();
  builds.clear();
});

/** For a new node. False if its bodies must run on the owner. */
export function prepareThreads(action: string, refs: readonly CodeRef[]): boolean {
  if (maxConcurrency() === 1) return true;
  for (const module of new Set(refs.map(({ module }) => module))) {
    const obstacle = obstacleFor(module);
    if (obstacle === undefined) {
      renewFor(module);
      continue;
    }
    const problem = `Threads cannot load ${module.url}${toolPhrase(module.route)}: ${obstacle}`;
    if (requiresThreads()) throw new Error(`Cannot ${action} with requireThreads. ${problem}`);
    warnOnce(`${problem}. Its bodies run on this thread, with messages copied as usual`, module.url);
    return false;
  }
  return true;
}

export function importLimitOf(refs: readonly CodeRef[]): number {
  const ageMs = Math.max(...refs.map(({ module }) => given.get(module.url)?.ageMs ?? 0));
  return Math.min(IMPORT_LIMIT.mostMs, IMPORT_LIMIT.leastMs + IMPORT_LIMIT.factor * ageMs);
}

/** A thread cannot forget a module, or that one has failed. So it makes way for a new one. */
function renewFor(module: ModuleRef): void {
  const last = given.get(module.url);
  const isReloaded = last !== undefined && last.version !== module.version;
  if (last === undefined || isReloaded) given.set(module.url, { version: module.version, ageMs: now() });
  const isRebuilt = noteBuildOf(module);
  if (last === undefined && !isRebuilt) return;
  const hasFailed = (seat: Address): boolean =>
    (Atomics.load(Seat.failedImports, seat) & bitOf(module)) !== 0 &&
    // One with work or values to lose tries again as it is.
    !hasWorkInHand(seat) &&
    !allRegistrations().some((registration) => seatOf(registration) === seat);
  section(() => {
    for (const seat of seats()) {
      const isOutdated = isRebuilt || (Seat.hasWorked[seat] === 1 && (isReloaded || hasFailed(seat)));
      if (seat === here || !isOutdated) continue;
      retire(seat, new Error(`Pool thread ${Seat.index[seat]} was replaced, to import ${module.url} afresh`));
      Seat.isStale[seat] = 1;
      Seat.staleAt[wide(seat)] ||= now();
    }
  });
}

/** Whether the pool was last given another build of the module's bundle. */
function noteBuildOf({ route, version }: ModuleRef): boolean {
  if (route.kind !== "bundle") return false;
  const last = builds.get(route.entry);
  builds.set(route.entry, version);
  return last !== undefined && last !== version;
}
