/** Which version of each module the pool has been given, and how long a thread may take to import it. Owner only. */

import { onAttach } from "../memory/struct.ts";
import { now, warnOnce } from "../runtime/host.ts";
import { type ModuleRef, toolPhrase } from "./records.ts";
import { type CodeRef, obstacleFor } from "./registry.ts";

/**
 * A thread's import may take `leastMs`, plus `factor` times the longest that the owner's can have taken, up to
 * `mostMs`.
 */
const IMPORT_LIMIT = { leastMs: 10_000, factor: 5, mostMs: 600_000 };

/**
 * For each module that a node has used, the version that the pool was last given, and the owner's uptime at that point.
 */
const given = new Map<string, { version: number; ageMs: number }>();
/** The version last given of each threads' bundle, which a thread loads whole as soon as it starts. */
const builds = new Map<string, number>();
onAttach(() => {
  given.clear();
  builds.clear();
});

/** Whether threads can load `module` as the owner has it. If not, this warns once, or throws if they are required. */
export function canThreadsLoad(action: string, module: ModuleRef, areRequired: boolean): boolean {
  const obstacle = obstacleFor(module);
  if (obstacle === undefined) return true;
  const problem = `Threads cannot load ${module.url}${toolPhrase(module.route)}: ${obstacle}`;
  if (areRequired) throw new Error(`Cannot ${action} with requireThreads. ${problem}`);
  warnOnce(`${problem}. Its bodies run on this thread, with messages copied as usual`, module.url);
  return false;
}

export function importLimitOf(refs: readonly CodeRef[]): number {
  const ageMs = Math.max(...refs.map(({ module }) => given.get(module.url)?.ageMs ?? 0));
  return Math.min(IMPORT_LIMIT.mostMs, IMPORT_LIMIT.leastMs + IMPORT_LIMIT.factor * ageMs);
}

/** How a module differs from the one that the pool was last given. `rebuilt` means its whole bundle. */
export type ModuleChange = "new" | "none" | "reloaded" | "rebuilt";

/** Records that the pool is being given `module`. */
export function giveModule(module: ModuleRef): ModuleChange {
  const last = given.get(module.url);
  if (last?.version !== module.version) given.set(module.url, { version: module.version, ageMs: now() });
  if (noteBuildOf(module)) return "rebuilt";
  return last === undefined ? "new" : last.version === module.version ? "none" : "reloaded";
}

/** Records the build of the module's bundle, and returns whether the pool was last given a different one. */
function noteBuildOf({ route, version }: ModuleRef): boolean {
  if (route.kind !== "bundle") return false;
  const last = builds.get(route.entry);
  builds.set(route.entry, version);
  return last !== undefined && last !== version;
}
