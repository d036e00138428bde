import { isMain, threaded } from "@millrace/flow";

/** On a pool thread, `negate` is the first definition, where the owner has `double`. */
export const double = isMain ? threaded(import.meta, (n: number) => 2 * n) : undefined;
export const negate = threaded(import.meta, (n: number) => -n);

export function defineLate(): (n: number) => number {
  return threaded(import.meta, (n: number) => n + 1);
}
