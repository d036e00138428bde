/** Telling a definition from its neighbours, in terms that two threads will agree on. */

import { callersOf, sourceLinesOf } from "../runtime/callers.ts";
import { hash } from "../runtime/hash.ts";
import type { Route } from "../runtime/loader.ts";
import { isJest } from "../runtime/tools.ts";
import { bundledOf, type ModuleMeta } from "./modules.ts";

export interface Prints {
  /** A hash of its code and, unless its module's top level made it, of the calls that led there. */
  readonly print: number;
  /** A hash of where it was made. */
  readonly place: number;
  /** Set where the two threads may see its code through different transforms, so that either hash will do. */
  readonly isLoose: boolean;
}

type Definer = (...args: never[]) => unknown;

/** What transforms add or respell: comments, counters of coverage, Vite's names, and mere punctuation. */
const NOISE = /\/\*[^]*?\*\/|\/\/.*|cov_\w+\(\)\.\w(\[\d+\])+\+\+|(\(0, ?)?__vi\w+__|\breturn\b|[\s(){};,"']/g;

/** `entry` is the public function that is being called to define it. */
export function printsOf(entry: Definer, code: object, meta: ModuleMeta, route: Route): Prints {
  const site = bundledOf(meta)?.site;
  // Two minified bundles have nothing else in common.
  if (site !== undefined) return { print: site, place: site, isLoose: false };
  const isLoose = route.kind === "vite" || isJest;
  const text = Function.prototype.toString.call(code);
  const callers = isLoose ? sourceLinesOf(entry) : callersOf(entry);
  const print = hash([isLoose ? text.replace(NOISE, "") : text, ...callers.length > 1 ? callers : []].join("\n"));
  return { print, place: hash(callers.join("\n")), isLoose };
}

export function haveSameCode(a: Prints, b: Prints): boolean {
  return a.print === b.print || (a.isLoose && a.place === b.place);
}
