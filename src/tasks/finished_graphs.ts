/**
 * Closing the graphs of groups that have finished. Owner only.
 *
 * A shared buffer is posted to every thread when it first appears in the heap, and again once it has left. So the last
 * few graphs stay open for a moment, and a loop inside a time step finds the buffers of its `data` still known.
 */

import { isTight } from "../memory/heap.ts";
import { unlessPoisoned } from "../memory/lock.ts";
import type { GraphCore } from "../owner/core.ts";
import { closeIdleGraph } from "../owner/lifecycle.ts";
import { backgroundTimeout } from "../runtime/host.ts";

/** How many wait to be closed, for how long, and beyond what size of `data` one does not. */
const LATE = { graphs: 8, ms: 1000, bytes: 64 * 1024 };

/** Oldest first. */
const finished: GraphCore[] = [];
let hasTimer = false;

/** `dataBytes` is the size of the copy that pool threads were given, if they were. */
export function closeFinishedGraph(core: GraphCore, dataBytes: number | undefined): void {
  if (dataBytes === undefined || dataBytes > LATE.bytes || isTight()) return closeIdleGraph(core, true);
  // Sleeping threads need not wake for this one, as they will for the rest.
  if (finished.push(core) > LATE.graphs) closeIdleGraph(finished.shift()!, false);
  if (hasTimer) return;
  hasTimer = true;
  backgroundTimeout(() => {
    hasTimer = false;
    unlessPoisoned(() => finished.splice(0).forEach((core) => closeIdleGraph(core, true)));
  }, LATE.ms);
}
