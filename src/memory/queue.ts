/**
 * An intrusive first-in, first-out list of records whose first word is their link. Moving a record never allocates, and
 * moving a whole queue takes constant time. It has no lock of its own.
 */

import { Link } from "./chain.ts";
import { type Address, struct } from "./struct.ts";

export const Queue = struct({ head: "int", tail: "int", size: "int" });

export function push(queue: Address, item: Address): void {
  Link.next[item] = 0;
  pushAll(queue, item, item, 1);
}

export function pushFront(queue: Address, item: Address): void {
  pushAllFront(queue, item, item, 1);
}

/** Removes and returns the first item, or 0. */
export function pop(queue: Address): Address {
  const item = Queue.head[queue];
  if (item === 0) return 0;
  Queue.head[queue] = Link.next[item];
  Queue.size[queue]--;
  return item;
}

/** Moves the first `count` items of `from` to the end of `to`. */
export function moveFirst(from: Address, count: number, to: Address): void {
  if (count === 0) return;
  const first = Queue.head[from];
  const last = count === Queue.size[from] ? Queue.tail[from] : skip(first, count - 1);
  Queue.head[from] = Link.next[last];
  Queue.size[from] -= count;
  Link.next[last] = 0;
  pushAll(to, first, last, count);
}

/** Moves the last `count` items of `from`, at least one, to the front of `to`. */
export function returnLast(from: Address, count: number, to: Address): void {
  const kept = Queue.size[from] -= count;
  const last = Queue.tail[from];
  let first = Queue.head[from];
  if (kept === 0) {
    Queue.head[from] = 0;
  } else {
    const tail = Queue.tail[from] = skip(first, kept - 1);
    first = Link.next[tail];
    Link.next[tail] = 0;
  }
  pushAllFront(to, first, last, count);
}

/**
 * Merges the first `count` items into the rest by `rank`. Both sequences must already be sorted by it. Returns the
 * length of the prefix that then ends with the last of those items.
 */
export function mergeFirst(queue: Address, count: number, rank: (item: Address) => number): number {
  let moved = Queue.head[queue];
  const last = skip(moved, count - 1);
  let other = Link.next[last];
  let previous = 0;
  let span = count;
  while (other !== 0 && rank(other) < rank(last)) {
    const next = rank(other) < rank(moved) ? other : moved;
    previous = linkAfter(queue, previous, next);
    if (next === moved) moved = Link.next[moved];
    else [other, span] = [Link.next[other], span + 1];
  }
  linkAfter(queue, previous, moved);
  Link.next[last] = other;
  if (other === 0) Queue.tail[queue] = last;
  return span;
}

/** Removes the item after `previous`, or the first if that is 0. */
export function removeAfter(queue: Address, previous: Address, item: Address): void {
  linkAfter(queue, previous, Link.next[item]);
  if (item === Queue.tail[queue]) Queue.tail[queue] = previous;
  Queue.size[queue]--;
}

/** Removes and returns up to `most` items that `matches` picks, keeping the order of the rest. */
export function extract(queue: Address, matches: (item: Address) => boolean, most = Infinity): Address[] {
  const found: Address[] = [];
  for (let item = Queue.head[queue], previous = 0; item !== 0 && found.length < most; item = Link.next[item]) {
    if (!matches(item)) {
      previous = item;
      continue;
    }
    removeAfter(queue, previous, item);
    found.push(item);
  }
  return found;
}

/** The items in a queue, which stay there. */
export function items(queue: Address): Address[] {
  const found: Address[] = [];
  for (let item = Queue.head[queue]; item !== 0; item = Link.next[item]) found.push(item);
  return found;
}

function skip(item: Address, count: number): Address {
  while (count-- > 0) item = Link.next[item];
  return item;
}

function linkAfter(queue: Address, previous: Address, item: Address): Address {
  return previous === 0 ? Queue.head[queue] = item : Link.next[previous] = item;
}

function pushAll(queue: Address, first: Address, last: Address, count: number): void {
  if (Queue.head[queue] === 0) Queue.head[queue] = first;
  else Link.next[Queue.tail[queue]] = first;
  Queue.tail[queue] = last;
  Queue.size[queue] += count;
}

function pushAllFront(queue: Address, first: Address, last: Address, count: number): void {
  if (Queue.head[queue] === 0) Queue.tail[queue] = last;
  Link.next[last] = Queue.head[queue];
  Queue.head[queue] = first;
  Queue.size[queue] += count;
}
