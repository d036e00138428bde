/** Warnings about unknown options. */

import { describe, invalid } from "./describe.ts";
import { warnOnce } from "./host.ts";
import { bootData } from "./threads.ts";

/** Warns once of each name that is not `known`. Not an error, as one object may be passed to several functions. */
export function checkOptions(action: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== "object" || options === null) throw invalid(action, "its options", "an object", options);
  for (const name in options) {
    if (known.includes(name) || !Object.hasOwn(options, name)) continue;
    // A pool thread repeats what its owner did at the top level of a module.
    if (bootData !== undefined && /^(configure|define)/.test(action)) return;
    const nearest = nearestTo(name, known);
    const advice = nearest ? `Did you mean "${nearest}"?` : `Known options: ${known.join(", ")}`;
    warnOnce(`Ignoring the unknown option ${describe(name)}, given to ${action}. ${advice}`, `${name} ${known}`);
  }
}

/** Returns the known name closest to `name`, if one contains it, is contained in it, or is a few edits away. */
export function nearestTo(name: string, known: readonly string[]): string | undefined {
  const given = name.toLowerCase().slice(0, 40);
  const scored = known.map((option) => {
    const wanted = option.toLowerCase();
    const isSubstring = Math.min(given.length, wanted.length) > 3 && (given.includes(wanted) || wanted.includes(given));
    return { option, edits: Math.min(editsBetween(given, wanted), isSubstring ? 2 : Infinity) };
  });
  const [best] = scored.sort((a, b) => a.edits - b.edits);
  return best && best.edits <= Math.max(2, given.length / 2) ? best.option : undefined;
}

/** Levenshtein's distance. */
function editsBetween(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + +(a[i] !== b[j])));
    row = next;
  }
  return row[b.length];
}
