/**
 * The owner's own run: a burst of `tryPut`s or calls, staged at `INTAKE`. Every section begins by letting them in, whichever thread
 * it is on, so nothing in the engine can tell that they had not arrived.
 */

import { INTAKE } from "../memory/areas.ts";
import { pop, Queue } from "../memory/queue.ts";
import { type Address, Word } from "../memory/struct.ts";
import { runsOnOwner } from "../scheduler/lanes.ts";
import { here } from "../scheduler/seat.ts";
import { Patrol, requestPatrol, wake } from "../scheduler/sleep.ts";
import { beginCall, hasCalls, markFailed } from "./lineage.ts";
import { protocolOf } from "./protocol.ts";
import { keepsRefused, Reach, reaches } from "./reach.ts";
import { Call, GraphRecord, Inlet, UNBOUNDED } from "./records.ts";
import { roomAt } from "./room.ts";
import { admitRun, offer } from "./routing.ts";
import { Staging, unstage } from "./staging.ts";

/** Whether a put here is sure to be accepted, to keep its place, and to run nothing on the spot. It holds until the graph's edges change. */
export function mayStageAt(inlet: Address): boolean {
  const node = Inlet.node[inlet];
  const { relays, mayRefuse, isLightweight } = protocolOf(node);
  if (roomAt(inlet) !== UNBOUNDED || mayRefuse?.(node) || (isLightweight?.(node) && runsOnOwner(node))) return false;
  return !relays || !reaches(node, Reach.lightweight | Reach.twice | (keepsRefused(node) ? 0 : Reach.refuser));
}

/** The owner's next turn closes it again. Should that be long in coming, the sentry lets in what it holds. */
export function openIntake(): void {
  Word.at[INTAKE] = Staging.empty;
  wake(here);
  requestPatrol(Patrol.sentry);
}

export function isIntakeOpen(): boolean {
  return Word.at[INTAKE] !== Staging.closed;
}

export function drainIntake(closes: boolean): void {
  unstage(INTAKE, closes ? Staging.closed : Staging.empty, admitAll, admitCall);
}

/** A cancellation may have come between the owner's look and its push. */
function admitCall(message: Address, call: Address): Address {
  if (GraphRecord.cancelled[Call.graph[call]] === 1) markFailed(call);
  return beginCall(message, call);
}

function admitAll(inlet: Address, messages: Address): void {
  if (!hasCalls(Inlet.node[inlet]) && admitRun(inlet, messages, Queue.size[messages])) return;
  for (let message = pop(messages); message !== 0; message = pop(messages)) offer(inlet, message);
}
