import { isMain, threaded } from "@millrace/flow";

/** Its bodies all have one text. */
export function scaleBy(factor: number): (n: number) => number {
  return threaded(import.meta, (n: number) => factor * n);
}

export const [double, triple] = [2, 3].map(scaleBy);
export const differs = isMain ? scaleBy(4) : scaleBy(5);
