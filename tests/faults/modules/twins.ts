import { isMain, threaded } from "@millrace/flow";

/** On a pool thread, the first of these is another than the owner's, though it has the same text and location. */
export const bodies: ((n: number) => number)[] = [];
for (const factor of isMain ? [2, 3] : [3]) bodies.push(threaded(import.meta, (n: number) => factor * n));
