/**
 * Keeps the inbox in arrival order when a preempted batch hands messages back. Otherwise later messages could take
 * every slot while an earlier one waits, and bodies that wait for earlier messages would deadlock.
 *
 * A turn is a sequence number in the order of first leaving the inbox. It is stored, in `Message.position`, only for
 * messages that are handed back, which is at most one batch for each thread. An ordered node and a loop need no turns,
 * as they know the order already.
 */

import { Link } from "../../memory/chain.ts";
import { Message } from "../../memory/message.ts";
import { Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { mergeFront } from "../boxes.ts";
import { Job } from "../jobs.ts";
import { Node } from "../records.ts";
import { ageOf, isOrdered } from "./ordering.ts";
import { Body, type Rules } from "./record.ts";

/** A retry goes first and in a batch of its own, so it takes only the slot that it gave up, and needs no turn. */
export function isRetry(message: Address): boolean {
  return Message.attempts[message] > 0;
}

/** Counts the messages that a new job has taken from the inbox. */
export function countTurns(job: Address, count: number): void {
  const node = Job.node[job];
  Job.endTurn[job] = Body.turns[node] += count;
  Job.isNumbered[job] = +(Message.position[Queue.head[job + Job.messages]] !== 0 && !isOrdered(node));
}

/** Moves the inbox's first `count` messages, which were the job's last, behind any that arrived before them. */
export function restoreTurns(job: Address, count: number, { pieces }: Rules): void {
  const node = Job.node[job];
  if (pieces !== undefined) return mergeFront(node, Node.inbox, count, pieces.startOf);
  if (Node.concurrency[node] === 1) return;
  if (!isOrdered(node)) number(Queue.head[node + Node.inbox], Job.endTurn[job] -= count, count);
  mergeFront(node, Node.inbox, count, (message) => rankOf(node, message));
}

/** Numbers `count` messages from `firstTurn`. A message that was handed back before keeps its number. */
function number(first: Address, firstTurn: number, count: number): void {
  for (let index = 0, message = first; index < count; index++, message = Link.next[message]) {
    Message.position[message] ||= numberFor(firstTurn + index);
  }
}

/** Encodes a turn so that it is never 0, even when turns wrap, as 0 means that a message has no number. */
function numberFor(turn: number): number {
  return turn << 1 | 1;
}

/** The inbox's sort key: retries first, then messages that were handed back, oldest first, and then new ones. */
function rankOf(node: Address, message: Address): number {
  if (isRetry(message)) return -Infinity;
  const position = Message.position[message];
  if (position === 0) return Infinity;
  return isOrdered(node) ? ageOf(node, position) : position - numberFor(Body.turns[node]) | 0;
}
