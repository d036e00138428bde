/**
 * The injector: the put stack at `INJECTOR`, on which the owner defers a burst of `tryPut`s or calls. Only the owner
 * pushes. Every section, on any thread, begins by draining it, so the engine cannot observe the delay.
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

/**
 * Whether puts to this port may be deferred: they are sure to be accepted, keep their order, and run no body inline.
 * The answer holds until the graph's edges change.
 */
export function mayInjectAt(inlet: Address): boolean {
  const node = Inlet.node[inlet];
  const { relays, mayRefuse, isLightweight } = protocolOf(node);
  if (roomAt(inlet) !== UNBOUNDED || mayRefuse?.(node) || (isLightweight?.(node) && runsOnOwner(node))) return false;
  return !relays || !reaches(node, Reach.lightweight | Reach.twice | (keepsRefused(node) ? 0 : Reach.refuser));
}

/** Opens the injector until the owner's next section. If that is slow to come, the monitor drains the injector. */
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

/** Begins a deferred call. The graph may have been cancelled between the owner's check and its push. */
function admitCall(message: Address, call: Address): Address {
  if (GraphRecord.cancelled[Call.graph[call]] === 1) markFailed(call);
  return beginCall(message, call);
}

function admitAll(inlet: Address, messages: Address): void {
  if (!hasCalls(Inlet.node[inlet]) && admitBatch(inlet, messages, Queue.size[messages])) return;
  for (let message = pop(messages); message !== 0; message = pop(messages)) offer(inlet, message);
}
