/** Telling a definition from its neighbours, in terms that two threads will agree on. */

import { callersOf, sourceLinesOf } from "../runtime/callers.ts";
import { hash } from "../runtime/hash.ts";
import { isJest } from "../runtime/host.ts";
import type { Route } from "./loader.ts";
import { bundledOf, type ModuleMeta } from "./records.ts";

export interface Fingerprints {
  /** A hash of its code and, unless its module's top level made it, of the calls that led there. */
  readonly fingerprint: number;
  /** A hash of where it was made. */
  readonly location: number;
  /** Set where the two threads may see its code through different transforms, so that either hash will do. */
  readonly isLoose: boolean;
}

type Definer = (...args: never[]) => unknown;

/** What transforms add or respell: comments, counters of coverage, Vite's names, and mere punctuation. */
const NOISE = /\/\*[^]*?\*\/|\/\/.*|cov_\w+\(\)\.\w(\[\d+\])+\+\+|(\(0, ?)?__vi\w+__|\breturn\b|[\s(){};,"']/g;

/** `entry` is the public function that is being called to define it. */
export function fingerprintsOf(entry: Definer, code: object, meta: ModuleMeta, route: Route): Fingerprints {
  const site = bundledOf(meta)?.site;
  // Two minified bundles have nothing else in common.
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
