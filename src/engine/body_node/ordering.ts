/**
 * The reorder buffer behind the option `ordered`. A message gets a position in a ring, the window, when it is first
 * claimed, and keeps it through retries. Results leave from the oldest position. Any thread, under the lock.
 */

import { DELIVERY } from "../../memory/areas.ts";
import { Link } from "../../memory/chain.ts";
import { bytesIn, Message } from "../../memory/message.ts";
import { push, Queue } from "../../memory/queue.ts";
import { type Address, wide, Word } from "../../memory/struct.ts";
import { discard } from "../lineage.ts";
import { isCancelled, Node, outletAt } from "../records.ts";
import { emitAll } from "../routing.ts";
import { aheadBytes } from "../sizing.ts";
import { Body } from "./record.ts";

/** A position holds one of these two values, or the address of a result. */
const RUNNING = 0;
const SKIPPED = 1;

export function isOrdered(node: Address): boolean {
  return Body.window[node] !== 0;
}

/**
 * How many messages the window lets start: one for each free position, unless the waiting results are too large, plus
 * those that were handed back to the front of the inbox and have a position already.
 */
export function windowRoom(node: Address): number {
  let room = Body.windowBytes[wide(node)] > aheadBytes() ? 0 : Body.windowSize[node] - Body.inWindow[node];
  let message = Queue.head[node + Node.inbox];
  for (; message !== 0 && Message.position[message] !== 0; message = Link.next[message]) room++;
  return room;
}

export function assignPositions(node: Address, messages: Address): void {
  for (let message = Queue.head[messages]; message !== 0; message = Link.next[message]) {
    if (Message.position[message] === 0) {
      Word.at[Message.position[message] = positionAt(node, Body.inWindow[node]++)] = RUNNING;
    }
  }
}

export function storeInWindow(node: Address, message: Address): void {
  Body.windowBytes[wide(node)] += bytesIn(message);
  Word.at[Message.position[message]] = message;
  Message.position[message] = 0;
}

/** Lets later results pass a message that will have none. */
export function skipPosition(node: Address, message: Address): void {
  if (isOrdered(node) && Message.position[message] !== 0) Word.at[Message.position[message]] = SKIPPED;
  Message.position[message] = 0;
}

/**
 * Emits the results that no running message precedes. A cancelled graph also stops at a skipped position, so that the
 * output is always a prefix without gaps.
 */
export function emitInOrder(node: Address): void {
  while (Body.inWindow[node] > 0) {
    const result = Word.at[positionAt(node, 0)];
    if (result === RUNNING || (result === SKIPPED && isCancelled(node))) break;
    Body.oldest[node] = (Body.oldest[node] + 1) % Body.windowSize[node];
    Body.inWindow[node]--;
    if (result === SKIPPED) continue;
    Body.windowBytes[wide(node)] -= bytesIn(result);
    push(DELIVERY, result);
  }
  emitAll(outletAt(node, 0), DELIVERY);
}

export function waitingResults(node: Address): Address[] {
  return Array.from({ length: Body.inWindow[node] }, (_, age) => Word.at[positionAt(node, age)])
    .filter((result) => result > SKIPPED);
}

export function clearWindow(node: Address): void {
  waitingResults(node).forEach(discard);
  Body.inWindow[node] = Body.windowBytes[wide(node)] = 0;
}

/** How many positions in the window are older than `position`. */
export function ageOf(node: Address, position: Address): number {
  return (position - Body.window[node] - Body.oldest[node] + Body.windowSize[node]) % Body.windowSize[node];
}

function positionAt(node: Address, age: number): Address {
  return Body.window[node] + (Body.oldest[node] + age) % Body.windowSize[node];
}
