/** The queueing join. Each call has its own set of queues in it, so that calls never mix. */

import { append, Chain, Link, members, unlink } from "../../memory/chain.ts";
import { allocate, free } from "../../memory/heap.ts";
import { BlockType, compose } from "../../memory/message.ts";
import { items, pop, push, Queue } from "../../memory/queue.ts";
import { type Address, struct } from "../../memory/struct.ts";
import { cancelMessage, countParked, joinCall, leaveCall } from "../lineage.ts";
import type { Protocol } from "../protocol.ts";
import { Call, callOf, GraphRecord, indexOfInlet, Inlet, Node } from "../records.ts";
import { recordPeak } from "../routing.ts";
import { forward, hold, takeHeld } from "./holder.ts";

/**
 * One call's queues in one join. A `Queue` for each port follows in memory, and `filled` counts those that are not
 * empty.
 */
const PortQueues = struct({ link: Link, node: "int", filled: "int" });

/** The size of a join's record, which ends with the `PortQueues` for messages that belong to no call. */
export function queueingJoinWords(inputs: number): number {
  return Node.words + portQueuesWords(inputs);
}

export const queueingJoinProtocol: Protocol = {
  kind: "join",
  relays: true,
  accept(inlet, message) {
    const node = Inlet.node[inlet];
    const call = callOf(message);
    const queues = findQueues(node, call) || addQueues(node, call);
    const queue = queueAt(queues, indexOfInlet(inlet));
    push(queue, message);
    Node.stored[node]++;
    recordPeak(node);
    if (Queue.size[queue] === 1 && ++PortQueues.filled[queues] === Node.inletCount[node]) match(node, queues, call);
    else countParked(call, 1);
    return true;
  },
  update: forward,
  take: takeHeld,
  extras: (node) =>
    [0, ...members(Node.graph[node] + GraphRecord.calls)].flatMap((call) => unmatched(node, findQueues(node, call))),
  evict,
  clear: (node) => void evict(node, 0),
};

/** Makes a tuple of `elements` and keeps it for the successors. All but one of them must count in `Call.parked`. */
export function holdTuple(node: Address, elements: Address[], call: Address): void {
  const tuple = joinCall(compose(BlockType.tuple, 0, elements), call);
  if (call !== 0) {
    countParked(call, 1 - elements.length);
    elements.forEach(leaveCall);
  }
  Node.stored[node] -= elements.length;
  hold(node, tuple);
}

/** Discards messages that were waiting for a partner, and returns whether there were any. */
export function cancelUnmatched(node: Address, messages: Address[], call: Address): boolean {
  countParked(call, -messages.length);
  Node.stored[node] -= messages.length;
  for (const message of messages) cancelMessage(node, message);
  return messages.length > 0;
}

function match(node: Address, queues: Address, call: Address): void {
  const elements = new Array<Address>(Node.inletCount[node]);
  for (let port = 0; port < elements.length; port++) {
    const queue = queueAt(queues, port);
    elements[port] = pop(queue);
    if (Queue.size[queue] === 0) PortQueues.filled[queues]--;
  }
  if (call !== 0 && PortQueues.filled[queues] === 0) removeQueues(queues, call);
  holdTuple(node, elements, call);
}

function evict(node: Address, call: Address): boolean {
  const queues = findQueues(node, call);
  if (queues === 0) return false;
  const messages: Address[] = [];
  for (const queue of queuesOf(node, queues)) while (Queue.size[queue] > 0) messages.push(pop(queue));
  PortQueues.filled[queues] = 0;
  if (call !== 0) removeQueues(queues, call);
  return cancelUnmatched(node, messages, call);
}

function unmatched(node: Address, queues: Address): Address[] {
  return queues === 0 ? [] : queuesOf(node, queues).flatMap(items);
}

function portQueuesWords(inputs: number): number {
  return PortQueues.words + inputs * Queue.words;
}

function queueAt(queues: Address, port: number): Address {
  return queues + portQueuesWords(port);
}

function queuesOf(node: Address, queues: Address): Address[] {
  return Array.from({ length: Node.inletCount[node] }, (_, port) => queueAt(queues, port));
}

function findQueues(node: Address, call: Address): Address {
  if (call === 0) return node + Node.words;
  let queues = Chain.head[call + Call.joins];
  while (queues !== 0 && PortQueues.node[queues] !== node) queues = Link.next[queues];
  return queues;
}

function addQueues(node: Address, call: Address): Address {
  const queues = allocate(portQueuesWords(Node.inletCount[node]));
  PortQueues.node[queues] = node;
  append(call + Call.joins, queues);
  return queues;
}

function removeQueues(queues: Address, call: Address): void {
  unlink(call + Call.joins, queues);
  free(queues);
}
