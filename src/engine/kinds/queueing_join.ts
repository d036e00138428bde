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

/** A queue for each port follows. `filled` counts those that are not empty. */
const Rack = struct({ link: Link, node: "int", filled: "int" });

/** The rack for messages outside any call follows the node. */
export function queueingJoinWords(inputs: number): number {
  return Node.words + rackWords(inputs);
}

export const queueingJoinProtocol: Protocol = {
  kind: "join",
  relays: true,
  accept(inlet, message) {
    const node = Inlet.node[inlet];
    const call = callOf(message);
    const rack = findRack(node, call) || addRack(node, call);
    const queue = queueAt(rack, indexOfInlet(inlet));
    push(queue, message);
    Node.filed[node]++;
    recordPeak(node);
    if (Queue.size[queue] === 1 && ++Rack.filled[rack] === Node.inletCount[node]) match(node, rack, call);
    else countParked(call, 1);
    return true;
  },
  update: forward,
  take: takeHeld,
  extras: (node) =>
    [0, ...members(Node.graph[node] + GraphRecord.calls)].flatMap((call) => unmatched(node, findRack(node, call))),
  evict,
  clear: (node) => void evict(node, 0),
};

/** Makes a tuple of `parts`, all but one of which were parked, and keeps it for the successors. */
export function holdTuple(node: Address, parts: Address[], call: Address): void {
  const tuple = joinCall(compose(BlockType.tuple, 0, parts), call);
  if (call !== 0) {
    countParked(call, 1 - parts.length);
    parts.forEach(leaveCall);
  }
  Node.filed[node] -= parts.length;
  hold(node, tuple);
}

/** Discards messages that were parked. */
export function cancelUnmatched(node: Address, messages: Address[], call: Address): boolean {
  countParked(call, -messages.length);
  Node.filed[node] -= messages.length;
  for (const message of messages) cancelMessage(node, message);
  return messages.length > 0;
}

function match(node: Address, rack: Address, call: Address): void {
  const parts = new Array<Address>(Node.inletCount[node]);
  for (let port = 0; port < parts.length; port++) {
    const queue = queueAt(rack, port);
    parts[port] = pop(queue);
    if (Queue.size[queue] === 0) Rack.filled[rack]--;
  }
  if (call !== 0 && Rack.filled[rack] === 0) removeRack(rack, call);
  holdTuple(node, parts, call);
}

function evict(node: Address, call: Address): boolean {
  const rack = findRack(node, call);
  if (rack === 0) return false;
  const messages: Address[] = [];
  for (const queue of queuesOf(node, rack)) while (Queue.size[queue] > 0) messages.push(pop(queue));
  Rack.filled[rack] = 0;
  if (call !== 0) removeRack(rack, call);
  return cancelUnmatched(node, messages, call);
}

function unmatched(node: Address, rack: Address): Address[] {
  return rack === 0 ? [] : queuesOf(node, rack).flatMap(items);
}

function rackWords(inputs: number): number {
  return Rack.words + inputs * Queue.words;
}

function queueAt(rack: Address, port: number): Address {
  return rack + rackWords(port);
}

function queuesOf(node: Address, rack: Address): Address[] {
  return Array.from({ length: Node.inletCount[node] }, (_, port) => queueAt(rack, port));
}

function findRack(node: Address, call: Address): Address {
  if (call === 0) return node + Node.words;
  let rack = Chain.head[call + Call.joins];
  while (rack !== 0 && Rack.node[rack] !== node) rack = Link.next[rack];
  return rack;
}

function addRack(node: Address, call: Address): Address {
  const rack = allocate(rackWords(Node.inletCount[node]));
  Rack.node[rack] = node;
  append(call + Call.joins, rack);
  return rack;
}

function removeRack(rack: Address, call: Address): void {
  unlink(call + Call.joins, rack);
  free(rack);
}
