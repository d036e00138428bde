/**
 * Pinning a threaded node with `state` to one thread. The first thread to claim the node offers it to the thread with
 * the fewest such nodes. If that thread is busy, the monitor withdraws the offer, and the next thread to claim the node
 * keeps it. Any thread, under the lock.
 */

import { freeMessage } from "../../memory/message.ts";
import type { Address } from "../../memory/struct.ts";
import { isMain } from "../../runtime/threads.ts";
import { ANY_THREAD, Task } from "../../scheduler/tasks.ts";
import { isRetiring, ownerWorker, thisWorker, Worker, workers } from "../../scheduler/worker.ts";
import { markDirty, setStatus } from "../activity.ts";
import { Status } from "../records.ts";
import { Body } from "./record.ts";

/** A node that needs a thread is `wanted`, perhaps `offered` and then `withdrawn`, and `fixed` once a job starts. */
export const Pin = { none: 0, wanted: 1, offered: 2, withdrawn: 3, fixed: 4 } as const;

/** Offers an unpinned node to the thread with the fewest pins, if that is another thread. Returns whether it did. */
export function offerElsewhere(node: Address): boolean {
  if (Body.pin[node] !== Pin.wanted || isMain) return false;
  let best = thisWorker;
  for (const worker of workers()) {
    if (worker !== ownerWorker() && !isRetiring(worker) && Worker.pins[worker] < Worker.pins[best]) best = worker;
  }
  if (best !== thisWorker) repin(node, Pin.offered, best);
  return best !== thisWorker;
}

export function pinHere(node: Address): void {
  if (Body.pin[node] !== Pin.none && Body.pin[node] !== Pin.fixed) repin(node, Pin.fixed, thisWorker);
}

/** Frees a threaded node with `state` from its thread. */
export function unpin(node: Address, pin: number = Pin.wanted): void {
  if (Body.pin[node] !== Pin.none) repin(node, pin, ANY_THREAD);
}

/** Unpins a node whose thread can no longer run it, and records that any `state` it had there is lost. */
export function loseState(node: Address): void {
  if (Body.pin[node] === Pin.fixed) {
    Body.stateLost[node] = 1;
    Body.epoch[node]++;
  }
  unpin(node);
}

/** Unpins the node, and saves `message` as the working `state` for its next thread. 0 discards the saved state. */
export function saveState(node: Address, message: Address): void {
  if (Body.savedState[node] !== 0) freeMessage(Body.savedState[node]);
  Body.savedState[node] = message;
  Body.epoch[node]++;
  unpin(node);
}

function repin(node: Address, pin: number, home: Address): void {
  setStatus(node, Status.idle);
  if (Task.home[node] !== ANY_THREAD) Worker.pins[Task.home[node]]--;
  if (home !== ANY_THREAD) Worker.pins[home]++;
  Body.pin[node] = pin;
  Task.home[node] = home;
  markDirty(node);
}
