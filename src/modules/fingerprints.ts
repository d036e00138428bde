/** Hashes that identify a definition within its module, and that come out the same on every thread. */

import { callersOf, sourceLinesOf } from "../runtime/callers.ts";
import { hash } from "../runtime/hash.ts";
import { isJest } from "../runtime/host.ts";
import type { Route } from "./loader.ts";
import { bundledOf, type ModuleMeta } from "./records.ts";

export interface Fingerprints {
  /** A hash of the definition's code and, unless its module's top level made it, of the call stack that did. */
  readonly fingerprint: number;
  /** A hash of the source locations of the calls that made it. */
  readonly location: number;
  /** Set where the two threads may see its code through different transforms, so that either hash will do. */
  readonly isLoose: boolean;
}

type Definer = (...args: never[]) => unknown;

/** What transforms add or rewrite: comments, coverage counters, Vite's generated names, and punctuation. */
const NOISE = /\/\*[^]*?\*\/|\/\/.*|cov_\w+\(\)\.\w(\[\d+\])+\+\+|(\(0, ?)?__vi\w+__|\breturn\b|[\s(){};,"']/g;

/** Returns the fingerprints of `code`. `entry` is the public function, such as `threaded`, that is now defining it. */
export function fingerprintsOf(entry: Definer, code: object, meta: ModuleMeta, route: Route): Fingerprints {
  const site = bundledOf(meta)?.site;
  // The owner's and the threads' bundles are minified separately, so only the plugin's number is the same in both.
  if (site !== undefined) return { fingerprint: site, location: site, isLoose: false };
  const isLoose = route.kind === "vite" || isJest;
  const text = Function.prototype.toString.call(code);
  const callers = isLoose ? sourceLinesOf(entry) : callersOf(entry);
  const fingerprint = hash([isLoose ? text.replace(NOISE, "") : text, ...callers.length > 1 ? callers : []].join("\n"));
  return { fingerprint, location: hash(callers.join("\n")), isLoose };
}

export function haveSameCode(a: Fingerprints, b: Fingerprints): boolean {
  return a.fingerprint === b.fingerprint || (a.isLoose && a.location === b.location);
}
