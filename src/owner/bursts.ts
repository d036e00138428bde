/**
 * Batches a burst of `tryPut`s or calls through the lock-free injector, so that a tight loop does not contend with the
 * pool for the lock. Owner only.
 */

import { pushPut } from "../body/batch.ts";
import { openInjector } from "../engine/injector.ts";
import { Inlet, isCancelled } from "../engine/records.ts";
import { BATCH_BYTES, nextLimit } from "../engine/sizing.ts";
import { INJECTOR } from "../memory/areas.ts";
import { Chain } from "../memory/chain.ts";
import { bytesIn } from "../memory/message.ts";
import type { Address } from "../memory/struct.ts";
import { now } from "../runtime/host.ts";
import { thisWorker, Worker } from "../scheduler/worker.ts";

/**
 * How many puts in a row make a burst. Opening the injector costs the owner a turn of its loop, which a few puts would
 * not repay.
 */
const MIN_BURST = 16;

/** The current burst. It has one inlet, as a batch is delivered at once, which would reorder puts across inlets. */
const burst = {
  inlet: 0,
  /** How many of its puts took the lock. */
  puts: 0,
  /** The size of the open batch, in puts. */
  limit: 1,
  /** How many more puts the open batch may take. */
  left: 0,
  /** The bytes in the open batch. */
  bytes: 0,
  /** When the batch was opened. */
  startedAt: 0,
};

/** Pushes a stored message onto the injector. `mayInjectAt(inlet)` must hold. False if the put must take the lock. */
export function injectPut(inlet: Address, message: Address, call: Address): boolean {
  if (burst.left === 0 || inlet !== burst.inlet || (burst.bytes += bytesIn(message)) > BATCH_BYTES) return false;
  // A put from inside a job on the owner takes the lock, so that the job's earlier results are sent on first.
  if (
    Chain.size[thisWorker + Worker.jobs] === 0 && !isCancelled(Inlet.node[inlet]) &&
    pushPut(INJECTOR, message, inlet, call)
  ) {
    burst.left--;
    return true;
  }
  burst.puts = burst.left = 0;
  return false;
}

/**
 * Counts a put that took the lock though its inlet allows injection. Opens the next batch if puts come fast enough. In
 * the put's section.
 */
export function countPut(inlet: Address): void {
  if (inlet !== burst.inlet) burst.puts = burst.left = 0;
  burst.inlet = inlet;
  if (++burst.puts < MIN_BURST) return;
  const time = now();
  const ms = time - burst.startedAt;
  burst.limit = burst.puts === MIN_BURST ? 1 : nextLimit(burst.limit, burst.limit - burst.left, ms);
  burst.left = burst.limit - 1;
  burst.bytes = 0;
  burst.startedAt = time;
  if (burst.left > 0) openInjector();
}
