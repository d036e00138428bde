/** Making a run of a burst of `tryPut`s or calls, so that a tight loop does not fight the pool for the lock. */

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

/** How many puts in a row show a burst. Opening the intake costs the owner a turn, which a few would not repay. */
const LEAST_BURST = 16;

/**
 * The puts that took the lock since the last burst broke off, and the budget of the run that is open. A burst has one inlet:
 * its messages take their next steps together, which would reorder those for several.
 */
const burst = { inlet: 0, puts: 0, limit: 1, left: 0, bytes: 0, startedAt: 0 };

/** Stages a stored message for an inlet that `mayInjectAt`. False if the put must take the lock. */
export function injectPut(inlet: Address, message: Address, call: Address): boolean {
  if (burst.left === 0 || inlet !== burst.inlet || (burst.bytes += bytesIn(message)) > BATCH_BYTES) return false;
  // A closure's earlier results must go first.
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

/** For a put that could have been staged, in its section. Opens the next run, if the puts come fast enough for one. */
export function countPut(inlet: Address): void {
  if (inlet !== burst.inlet) burst.puts = burst.left = 0;
  burst.inlet = inlet;
  if (++burst.puts < LEAST_BURST) return;
  const time = now();
  const ms = time - burst.startedAt;
  burst.limit = burst.puts === LEAST_BURST ? 1 : nextLimit(burst.limit, burst.limit - burst.left, ms);
  burst.left = burst.limit - 1;
  burst.bytes = 0;
  burst.startedAt = time;
  if (burst.left > 0) openInjector();
}
