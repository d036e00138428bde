/** When a node with a body accepts messages, and how many it may start. */

import { Chain } from "../../memory/chain.ts";
import { moveFirst, push, Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { runsHere, Task } from "../../scheduler/lanes.ts";
import { here, isMain } from "../../scheduler/seat.ts";
import { wakeHelper } from "../../scheduler/sleep.ts";
import { setStatus, touch } from "../activity.ts";
import { isShareable } from "../choosing.ts";
import { borrow, Job, openJob, recount, watch } from "../jobs.ts";
import { protocolOf } from "../protocol.ts";
import { Edge, GraphRecord, Inlet, inletAt, Node, Outlet, Status, UNBOUNDED } from "../records.ts";
import { isBounded, privateRoomAfter } from "../room.ts";
import { recordPeak } from "../routing.ts";
import { addInline, mayInline } from "../settling.ts";
import { assignPlaces, emitInOrder, isOrdered, windowRoom } from "./ordering.ts";
import { Body, type Gate } from "./record.ts";

/** What tells one kind of node with a body from another. */
export interface Rules {
  readonly kind: string;
  /** Whether what the body returns is emitted. If not, it may emit any number of messages. */
  readonly returns: boolean;
  readonly gate?: Gate;
}

/** A rejecting node's slot is taken when the message is accepted. */
export function hasFreeSlot(node: Address): boolean {
  return Body.rejecting[node] === 0 || Queue.size[node + Node.inbox] + Node.running[node] < Node.concurrency[node];
}

export function accept(node: Address, message: Address): boolean {
  if (!hasFreeSlot(node)) return false;
  announceArrival(node);
  push(node + Node.inbox, message);
  recordPeak(node);
  return true;
}

export function acceptAll(node: Address, messages: Address): boolean {
  if (Body.rejecting[node] === 1) return false;
  announceArrival(node);
  moveFirst(messages, Queue.size[messages], node + Node.inbox);
  recordPeak(node);
  return true;
}

/** Behind a backlog, a message changes nothing: the node is ready or stalled already. */
function announceArrival(node: Address): void {
  if (Queue.size[node + Node.inbox] > 0 && Body.client[node] === 0) return;
  if (Body.lightweight[node] === 1 && runsHere(node) && mayInline()) Body.inline[node] = 1;
  touch(node);
}

export function step(node: Address, rules: Rules): Status {
  if (isOrdered(node)) emitInOrder(node);
  if (Body.inline[node] === 1) startInline(node, rules);
  if (startable(node, rules) > 0) return Status.ready;
  return Queue.size[node + Node.inbox] === 0 ? Status.idle : Status.stalled;
}

export function claim(node: Address, rules: Rules): Address {
  const batch = batchLimit(node, Body.batch[node]);
  const own = Math.min(startable(node, rules), Body.rejecting[node] === 1 ? 1 : batch);
  if (own === 0) return 0;
  const job = start(node, own, rules);
  if (Body.rejecting[node] === 1 && batch > 1) pullAhead(job, batch - 1, rules);
  const count = Job.unstarted[job];
  if (count > 1 || Body.timed[node] === 1) watch(job);
  // Nobody may sleep through a batch that could be shared: should one body overrun, a spinner will take the rest.
  if (count > 1 && !isMain && isShareable(job)) wakeHelper();
  return job;
}

/**
 * A serial rejecting node would pull a buffer's messages one after another, as its slot came free. Where the two have
 * only each other, nothing can tell that from a batch, so long as the buffer recalls it before anyone looks.
 */
function pullAhead(job: Address, most: number, { returns }: Rules): void {
  const node = Job.node[job];
  const edges = inletAt(node, 0) + Inlet.edges;
  if (Node.concurrency[node] > 1 || Chain.size[edges] !== 1) return;
  const outlet = Edge.from[Chain.head[edges] - Edge.incoming];
  const lender = Outlet.node[outlet];
  if (!protocolOf(lender).isFifo || Chain.size[outlet + Outlet.edges] > 1) return;
  if (Node.reserved[lender] !== 0 || Node.capacity[lender] !== UNBOUNDED) return;
  const room = privateRoomAfter(node);
  const count = Math.min(most, returns || room === UNBOUNDED ? room - 1 : 0, Queue.size[lender + Node.outbox]);
  if (count > 0) borrow(job, lender, count);
}

/** All that this section brought runs here, whatever the bodies measure: the user has declared them cheap. */
function startInline(node: Address, rules: Rules): void {
  Body.inline[node] = 0;
  setStatus(node, Status.idle);
  for (let count = startable(node, rules); count > 0; count = startable(node, rules)) {
    addInline(start(node, Body.rejecting[node] === 1 ? 1 : batchLimit(node, count), rules));
  }
}

function start(node: Address, count: number, { gate }: Rules): Address {
  const job = openJob(node);
  moveFirst(node + Node.inbox, count, job + Job.messages);
  Job.unstarted[job] = count;
  recount(job);
  if (isOrdered(node)) assignPlaces(node, job + Job.messages);
  if (gate !== undefined) Job.grant[job] = gate.take(node);
  if (Body.pins[node] === 1) Task.home[node] = here;
  return job;
}

/** A batch would keep more urgent work waiting, and hide its bodies' spans from a trace. */
function batchLimit(node: Address, wanted: number): number {
  const graph = Node.graph[node];
  const goesSingly = Task.priority[node] < GraphRecord.topPriority[graph] || GraphRecord.trace[graph] !== 0;
  return goesSingly ? 1 : Math.min(wanted, Body.maxBatch[node]);
}

/** How many messages one more job could take now. */
function startable(node: Address, { returns, gate }: Rules): number {
  const slots = Node.concurrency[node] - Node.running[node];
  const waiting = Queue.size[node + Node.inbox];
  let count = slots > 0 ? waiting : 0;
  if (count > 0 && isOrdered(node)) count = Math.min(count, windowRoom(node));
  if (count > 0 && isBounded(node)) count = Math.min(count, roomForResults(node, returns));
  if (gate === undefined) return count;
  // Handles that waited for room could be the very ones that the full successor needs.
  return gate.demand(node, count === 0 ? 0 : Math.min(waiting, slots)) ? 1 : 0;
}

/** A batch must not overfill a successor by more than the same bodies would one at a time. */
function roomForResults(node: Address, returns: boolean): number {
  const room = privateRoomAfter(node);
  if (room === UNBOUNDED) return room;
  if (room <= 0) return 0;
  if (!returns) return 1;
  return Math.max(Node.aside[node] === 0 ? 1 : 0, room - Node.running[node] - Node.aside[node]);
}
