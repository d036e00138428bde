/**
 * The owner's own run: a burst of `tryPut`s or calls, staged at `INJECTOR`. Every section begins by letting them in, whichever thread
 * it is on, so nothing in the engine can tell that they had not arrived.
 */

import { INJECTOR } from "../memory/areas.ts";
import { pop, Queue } from "../memory/queue.ts";
import { type Address, Word } from "../memory/struct.ts";
import { runsOnOwner } from "../scheduler/ready_queues.ts";
import { thisWorker } from "../scheduler/worker.ts";
import { requestStallCheck, StallCheck, wake } from "../scheduler/sleep.ts";
import { beginCall, hasCalls, markFailed } from "./lineage.ts";
import { protocolOf } from "./protocol.ts";
import { keepsRefused, Reach, reaches } from "./reach.ts";
import { Call, GraphRecord, Inlet, UNBOUNDED } from "./records.ts";
import { roomAt } from "./room.ts";
import { admitBatch, offer } from "./routing.ts";
import { drainPuts, PutStack } from "./put_stack.ts";

/** Whether a put here is sure to be accepted, to keep its place, and to run nothing on the spot. It holds until the graph's edges change. */
export function mayInjectAt(inlet: Address): boolean {
  const node = Inlet.node[inlet];
  const { relays, mayRefuse, isLightweight } = protocolOf(node);
  if (roomAt(inlet) !== UNBOUNDED || mayRefuse?.(node) || (isLightweight?.(node) && runsOnOwner(node))) return false;
  return !relays || !reaches(node, Reach.lightweight | Reach.twice | (keepsRefused(node) ? 0 : Reach.refuser));
}

/** The owner's next turn closes it again. Should that be long in coming, the sentry lets in what it holds. */
export function openInjector(): void {
  Word.at[INJECTOR] = PutStack.empty;
  wake(thisWorker);
  requestStallCheck(StallCheck.monitor);
}

export function isInjectorOpen(): boolean {
  return Word.at[INJECTOR] !== PutStack.closed;
}

export function drainInjector(closes: boolean): void {
  drainPuts(INJECTOR, closes ? PutStack.closed : PutStack.empty, admitAll, admitCall);
}

/** A cancellation may have come between the owner's look and its push. */
function admitCall(message: Address, call: Address): Address {
  if (GraphRecord.cancelled[Call.graph[call]] === 1) markFailed(call);
  return beginCall(message, call);
}

function admitAll(inlet: Address, messages: Address): void {
  if (!hasCalls(Inlet.node[inlet]) && admitBatch(inlet, messages, Queue.size[messages])) return;
  for (let message = pop(messages); message !== 0; message = pop(messages)) offer(inlet, message);
}
