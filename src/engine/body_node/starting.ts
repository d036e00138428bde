/** When a node with a body accepts messages, and how many it may start. */

import { Chain } from "../../memory/chain.ts";
import { moveFirst, Queue } from "../../memory/queue.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { isMain } from "../../runtime/threads.ts";
import { runsHere } from "../../scheduler/ready_queues.ts";
import { requestStallCheck, StallCheck } from "../../scheduler/sleep.ts";
import { markDirty, setStatus } from "../activity.ts";
import { borrow, openBatch, watchForStall } from "../batches.ts";
import { dequeueBatch, enqueue } from "../boxes.ts";
import { Job, openJob } from "../jobs.ts";
import { isThrottled } from "../pressure.ts";
import { protocolOf } from "../protocol.ts";
import { Edge, Inlet, inletAt, Node, Outlet, Status, UNBOUNDED } from "../records.ts";
import { isBounded, roomAfter } from "../room.ts";
import { recordPeak } from "../routing.ts";
import { addInline, mayInline } from "../settling.ts";
import { batchSize, inlineBatchSize } from "../sizing.ts";
import { assignPositions, emitInOrder, isOrdered, windowRoom } from "./ordering.ts";
import { offerElsewhere, Pin, pinHere } from "./pinning.ts";
import { Body, type Rules } from "./record.ts";
import { countTurns, isRetry } from "./turns.ts";

/** Whether the node can accept a message. A rejecting node needs a free slot for each message that it accepts. */
export function hasFreeSlot(node: Address): boolean {
  return Body.rejecting[node] === 0 || Queue.size[node + Node.inbox] + Node.running[node] < Node.concurrency[node];
}

export function accept(node: Address, message: Address): boolean {
  if (!hasFreeSlot(node)) return false;
  announceArrival(node);
  enqueue(node, Node.inbox, message);
  recordPeak(node);
  return true;
}

export function acceptBatch(node: Address, messages: Address, count: number): boolean {
  if (Body.rejecting[node] === 1) return false;
  announceArrival(node);
  moveFirst(messages, count, node + Node.inbox);
  recordPeak(node);
  return true;
}

/**
 * Marks the node dirty for a new message. Behind a backlog that is needless, as the node is ready or stalled already,
 * unless the node must request handles for the message.
 */
function announceArrival(node: Address): void {
  if (Queue.size[node + Node.inbox] > 0 && Body.client[node] === 0) return;
  if (Body.lightweight[node] === 1 && runsHere(node) && mayInline()) Body.inline[node] = 1;
  markDirty(node);
}

export function update(node: Address, rules: Rules): Status {
  if (isOrdered(node)) emitInOrder(node);
  if (Body.inline[node] === 1) startInline(node, rules);
  if (startable(node, rules) === 0) return Queue.size[node + Node.inbox] === 0 ? Status.idle : Status.stalled;
  if (Body.pin[node] === Pin.offered) requestStallCheck(StallCheck.monitor);
  return Status.ready;
}

export function claim(node: Address, rules: Rules): Address {
  const most = startable(node, rules);
  return most === 0 || offerElsewhere(node) ? 0 : start(node, most, rules);
}

/**
 * Opens jobs for a lightweight node, to run on this thread after the section. The user has declared the body cheap, so
 * its measured time is ignored.
 */
function startInline(node: Address, rules: Rules): void {
  Body.inline[node] = 0;
  setStatus(node, Status.idle);
  for (let most = startable(node, rules); most > 0; most = startable(node, rules)) {
    addInline(start(node, most, rules, inlineBatchSize));
    // The owner cannot break off between inline jobs to let its event loop run.
    if (isMain && Body.rejecting[node] === 0) return;
  }
}

/** Opens a job on this thread, with a batch of up to `most` messages from the inbox. */
function start(
  node: Address,
  most: number,
  { gate, pieces }: Rules,
  sizeOf: typeof batchSize = batchSize,
): Address {
  const job = openJob(node);
  // A rejecting node's messages each have a slot, and handles are lent for one body.
  const isSingle = Body.rejecting[node] === 1 || gate !== undefined || pieces !== undefined;
  const count = isSingle || isRetry(Queue.head[node + Node.inbox]) ? 1 : sizeOf(node, most, windowOf(node));
  dequeueBatch(node, Node.inbox, count, job + Job.messages);
  countTurns(job, count);
  if (isOrdered(node)) assignPositions(node, job + Job.messages);
  if (Body.rejecting[node] === 1) pullAhead(job);
  openBatch(job, count + Job.borrowed[job]);
  pieces?.split(job);
  if (gate !== undefined) Job.grant[job] = gate.take(node);
  if (Body.timeoutMs[wide(node)] > 0) watchForStall(job);
  pinHere(node);
  return job;
}

/**
 * Borrows a batch for a serial rejecting node from the buffer before it. The node would otherwise take the same
 * messages one at a time, as its slot came free. If each is the other's only neighbour on that side, the difference
 * cannot be observed, provided that the loan is ended before anything inspects either node.
 */
function pullAhead(job: Address): void {
  const node = Job.node[job];
  const edges = inletAt(node, 0) + Inlet.edges;
  if (Node.concurrency[node] > 1 || Chain.size[edges] !== 1) return;
  const outlet = Edge.from[Chain.head[edges] - Edge.incoming];
  const lender = Outlet.node[outlet];
  if (!protocolOf(lender).isFifo || Chain.size[outlet + Outlet.edges] > 1) return;
  if (Node.reserved[lender] !== 0 || Node.capacity[lender] !== UNBOUNDED) return;
  const count = batchSize(node, Math.min(roomAfter(node), 1 + Queue.size[lender + Node.outbox]), UNBOUNDED) - 1;
  if (count > 0) borrow(job, lender, count);
}

/** The most of the node's messages that can be under way at once. */
function windowOf(node: Address): number {
  const room = roomAfter(node);
  const size = Math.min(
    Node.capacity[node],
    room === UNBOUNDED ? room : room + Node.claimed[node] + Node.running[node],
  );
  return isOrdered(node) ? Math.min(size, Body.windowSize[node]) : size;
}

/** How many messages one more job could take now. */
function startable(node: Address, { gate, pieces }: Rules): number {
  const slots = Node.concurrency[node] - Node.running[node];
  const waiting = Queue.size[node + Node.inbox];
  let count = slots > 0 ? waiting : 0;
  if (count > 0 && isOrdered(node)) count = Math.min(count, windowRoom(node));
  if (count > 0 && isBounded(node)) count = Math.min(count, roomForResults(node));
  if (count > 0 && (pieces?.mayStart(node) === false || isThrottled(node))) count = 0;
  if (gate === undefined) return count;
  // Request no handles while the node cannot start, as a full successor might need those very handles to drain.
  return gate.demand(node, count === 0 ? 0 : Math.min(waiting, slots)) ? 1 : 0;
}

/**
 * How many messages the room downstream lets one job take. A batch must not overfill a successor by more than the same
 * bodies would one at a time.
 */
function roomForResults(node: Address): number {
  const room = roomAfter(node);
  if (room <= 0) return 0;
  const underWay = isOrdered(node) ? Body.inWindow[node] - Node.claimed[node] : Node.running[node];
  return room === UNBOUNDED ? room : Math.max(1, room - underWay);
}
