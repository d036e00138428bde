/**
 * Wait reservations (`reserveWait()`), which keep a graph from finishing. The graph has the total, and a `Hold` counts
 * those of one thread, node and call. That lets a call wait for only its own, and the owner release a dead thread's.
 * Any thread, under the lock.
 */

import { append, Chain, Link, members, unlink } from "../memory/chain.ts";
import { allocate, free } from "../memory/heap.ts";
import { type Address, struct, wide } from "../memory/struct.ts";
import { thisWorker, Worker } from "../scheduler/worker.ts";
import { addActivity } from "./activity.ts";
import { releaseCall } from "./lineage.ts";
import { Call, GraphRecord } from "./records.ts";

export const Hold = struct({ link: Link, worker: "int", node: "int", call: "int", count: "int" });

/** Adds a reservation for this thread. `node` and `call` may be 0. */
export function reserveWait(graph: Address, node: Address, call: Address): void {
  const hold = findHold(graph, thisWorker, node, call) || newHold(graph, node, call);
  Hold.count[hold]++;
  GraphRecord.reservations[graph]++;
  addActivity(graph, 0);
}

/**
 * Releases one reservation, preferably the caller's own, and returns false if there is none. A gateway may release what
 * another reserved, but never one call's gateway what another call reserved. `isCalls` says that the gateway belongs to
 * a call, even if that call is over and `call` is 0.
 */
export function releaseWait(graph: Address, node: Address, call: Address, isCalls: boolean): boolean {
  if (GraphRecord.reservations[graph] === 0) return takeForgiven(graph);
  const hold = findHold(graph, thisWorker, node, call) || Chain.head[holdsIn(graph, call)] ||
    Chain.head[holdsIn(graph, 0)] ||
    (isCalls ? 0 : anyCallsHold(graph));
  if (hold !== 0) releaseHold(graph, hold, 1);
  return hold !== 0 || takeForgiven(graph);
}

/** Uses up one of `GraphRecord.forgiven`, and returns false if there is none. */
export function takeForgiven(graph: Address): boolean {
  return GraphRecord.forgiven[wide(graph)] > 0 && GraphRecord.forgiven[wide(graph)]-- > 0;
}

/** Releases up to `most` of the reservations that one thread has made for a node and a call, and returns how many. */
export function releaseHolds(graph: Address, worker: Address, node: Address, call: Address, most: number): number {
  const hold = findHold(graph, worker, node, call);
  const count = Math.min(most, Hold.count[hold]);
  if (count > 0) releaseHold(graph, hold, count);
  return count;
}

export function holdsOf(graph: Address): Address[] {
  return [0, ...members(graph + GraphRecord.calls)].flatMap((call) => members(holdsIn(graph, call)));
}

export function releaseHold(graph: Address, hold: Address, count: number): void {
  GraphRecord.reservations[graph] -= count;
  addActivity(graph, 0);
  if ((Hold.count[hold] -= count) > 0) return;
  const call = Hold.call[hold];
  Worker.holds[Hold.worker[hold]]--;
  unlink(holdsIn(graph, call), hold);
  free(hold);
  if (call !== 0) releaseCall(call);
}

export function excessReleaseError(who: string): Error {
  return new Error(
    `Cannot release the wait of ${who} as it is not reserved: call releaseWait() once per reserveWait()`,
  );
}

function holdsIn(graph: Address, call: Address): Address {
  return call === 0 ? graph + GraphRecord.holds : call + Call.holds;
}

function findHold(graph: Address, worker: Address, node: Address, call: Address): Address {
  let hold = Chain.head[holdsIn(graph, call)];
  while (hold !== 0 && (Hold.worker[hold] !== worker || Hold.node[hold] !== node)) hold = Link.next[hold];
  return hold;
}

function anyCallsHold(graph: Address): Address {
  let call = Chain.head[graph + GraphRecord.calls];
  while (Chain.size[call + Call.holds] === 0) call = Link.next[call];
  return Chain.head[call + Call.holds];
}

function newHold(graph: Address, node: Address, call: Address): Address {
  const hold = allocate(Hold.words);
  Hold.worker[hold] = thisWorker;
  Worker.holds[thisWorker]++;
  Hold.node[hold] = node;
  Hold.call[hold] = call;
  append(holdsIn(graph, call), hold);
  if (call !== 0) Call.live[call]++;
  return hold;
}
