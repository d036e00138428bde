/**
 * Choosing the thread of a node with `state`. The first to claim it offers it to the thread with the fewest such nodes. If
 * that one stays busy, the sentry withdraws the offer, and the node goes to whoever is free.
 */

import { freeMessage } from "../../memory/message.ts";
import type { Address } from "../../memory/struct.ts";
import { isMain } from "../../runtime/threads.ts";
import { ANY_THREAD, Task } from "../../scheduler/tasks.ts";
import { isRetiring, ownerWorker, thisWorker, Worker, workers } from "../../scheduler/worker.ts";
import { markDirty, setStatus } from "../activity.ts";
import { Status } from "../records.ts";
import { Body } from "./record.ts";

export const Pin = { none: 0, wanted: 1, offered: 2, withdrawn: 3, fixed: 4 } as const;

/** Whether the node is now another thread's to claim. */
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

/** The node's thread can run it no more. Any `state` that it had there is lost. */
export function loseState(node: Address): void {
  if (Body.pin[node] === Pin.fixed) {
    Body.stateLost[node] = 1;
    Body.epoch[node]++;
  }
  unpin(node);
}

/** Keeps a message with the working `state` for the node's next thread, or with 0 forgets the last. */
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
