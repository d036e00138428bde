/**
 * Opening, collecting and preempting batches. Any thread, under the lock.
 *
 * Batching must not be observable. So an operation that could notice an open batch first collects it, which sends on
 * its finished results, or preempts it, which also takes back its unstarted messages. Work stealing, cancellation and
 * recovery use the same two operations.
 *
 * The job's thread runs on meanwhile without the lock, and the two sides race on `Job.unstarted`. The job's thread
 * decrements it atomically before each message, and starts the message only if the count was positive. A lock holder
 * swaps it for a lower count, and owns the messages that make up the difference. If the decrement comes first, the
 * message starts and is not taken back. If the swap does, the thread stops short of that message. Messages run in
 * order, so all before the last one started are finished, and a lock holder may take them.
 */

import { Chain, Link } from "../memory/chain.ts";
import { items, Queue } from "../memory/queue.ts";
import { type Address, wide, Word } from "../memory/struct.ts";
import { isMain } from "../runtime/threads.ts";
import { requestStallCheck, StallCheck } from "../scheduler/sleep.ts";
import { thisWorker, Worker } from "../scheduler/worker.ts";
import { markDirty } from "./activity.ts";
import { dequeueBatch, requeueBatch } from "./boxes.ts";
import { Job, jobProtocolOf, jobsAtWork } from "./jobs.ts";
import { protocolOf } from "./protocol.ts";
import { drainPuts, PutStack } from "./put_stack.ts";
import { bookRoom, Reach, reaches } from "./reach.ts";
import { callOf, Node, UNBOUNDED } from "./records.ts";
import { emitAll } from "./routing.ts";
import { mayDeferPuts } from "./sizing.ts";

/**
 * Lets the job start `count` messages. If its results reach a bounded node, limits it to as many puts, and books room
 * for all but the first.
 */
export function openBatch(job: Address, count: number): void {
  const node = Job.node[job];
  Job.unstarted[job] = count;
  Job.allowance[job] = UNBOUNDED;
  if (count === 1) return;
  recount(job);
  watchForStall(job);
  if (mayDeferPuts(node)) Word.at[job + Job.deferredPuts] = PutStack.empty;
  if (!reaches(node, Reach.bounded)) return;
  Job.allowance[job] = count;
  bookRoom(node, Job.booked[job] = count - 1);
}

/** Adds messages from a buffer's outbox to the end of a job. Until they start, they count as the buffer's. */
export function borrow(job: Address, lender: Address, count: number): void {
  dequeueBatch(lender, Node.outbox, count, job + Job.messages);
  Job.lender[job] = lender;
  Job.borrowed[job] = count;
  Node.claimed[lender] += count;
  markDirty(lender);
}

/** Ends the batch after the running message: hands back the unstarted ones, and emits the deferred puts. */
export function endBatch(job: Address): void {
  if (Job.unstarted[job] > 0 || Job.borrowed[job] > 0) returnUnstarted(job, Atomics.exchange(Job.unstarted, job, 0));
  finishPreemption(job);
}

/**
 * Like `endBatch`, but also sends on the finished results. A job that has started nothing keeps its first message, so
 * that its thread still has one to run.
 */
export function preempt(job: Address): void {
  if (Job.stallChecks[job] === 0 || Job.isPreempted[job] === 1) return;
  for (;;) {
    const unstarted = Atomics.load(Job.unstarted, job);
    const kept = unstarted > 0 && unstarted === Queue.size[job + Job.messages] ? 1 : 0;
    // This fails if the job's thread has just started another message.
    if (Atomics.compareExchange(Job.unstarted, job, unstarted, kept) !== unstarted) continue;
    returnUnstarted(job, unstarted - kept);
    break;
  }
  jobProtocolOf(job).collect?.(job);
  finishPreemption(job);
}

/** How many of the job's messages are certain to have finished, or -1 if it has started none. */
export function finishedIn(job: Address): number {
  return Queue.size[job + Job.messages] - Math.max(0, Atomics.load(Job.unstarted, job)) - 1;
}

/** Emits the job's deferred puts, and leaves its put stack in the state `next`. */
export function emitDeferred(job: Address, next: number = PutStack.empty): void {
  const count = drainPuts(job + Job.deferredPuts, next, emitAll);
  if (count === 0) return;
  unbook(job, count);
  protocolOf(Job.node[job]).countDeferred?.(Job.node[job], count);
}

/** Frees the room that was booked for `count` messages, which have now arrived or never will. */
export function unbook(job: Address, count: number): void {
  const freed = Math.min(count, Job.booked[job]);
  if (freed === 0) return;
  Job.booked[job] -= freed;
  bookRoom(Job.node[job], -freed);
}

/** Brings `Node.claimed` up to date with the job's messages. */
export function recount(job: Address): void {
  const claimed = Math.max(0, Queue.size[job + Job.messages] - Job.borrowed[job] - 1);
  Node.claimed[Job.node[job]] += claimed - Job.claimed[job];
  Job.claimed[job] = claimed;
}

/** Sends on what the job has finished. A job with borrowed messages is preempted, as a loan cannot be partly ended. */
export function collect(job: Address): void {
  if (Job.stallChecks[job] === 0 || Job.isPreempted[job] === 1) return;
  if (Job.borrowed[job] > 0) preempt(job);
  else jobProtocolOf(job).collect?.(job);
}

/** Collects the graph's open batches, so that it looks as if each result had been sent on at once. */
export function collectGraph(graph: Address): void {
  for (const job of jobsAtWork(graph)) collect(job);
}

/** Collects this thread's open batches. Call it before one of their bodies acts on any graph. */
export function collectOwn(): void {
  for (let job = Chain.head[thisWorker + Worker.jobs]; job !== 0; job = Link.next[job]) collect(job);
}

function finishPreemption(job: Address): void {
  Job.isPreempted[job] = 1;
  if (Job.unclaimed[job] > 0) jobProtocolOf(job).takeBack!(job);
  emitDeferred(job, PutStack.closed);
  unbook(job, UNBOUNDED);
}

/** Hands back the job's last `permits` messages. A source's job has permits but no messages, so it returns none. */
function returnUnstarted(job: Address, permits: number): void {
  const unstarted = Math.max(0, Math.min(permits, Queue.size[job + Job.messages]));
  const count = Job.borrowed[job] === 0 ? unstarted : unstarted - endLoan(job, unstarted);
  if (count > 0) {
    requeueBatch(Job.node[job], Node.inbox, count, job + Job.messages);
    jobProtocolOf(job).reorder!(job, count);
    markDirty(Job.node[job]);
  }
  recount(job);
}

/** Returns unstarted borrowed messages to the lender, and says how many. The others count as having left the lender. */
function endLoan(job: Address, unstarted: number): number {
  const lender = Job.lender[job];
  const returned = Math.min(unstarted, Job.borrowed[job]);
  if (returned > 0) requeueBatch(lender, Node.outbox, returned, job + Job.messages);
  Node.claimed[lender] -= Job.borrowed[job];
  Node.completed[wide(lender)] += Job.borrowed[job] - returned;
  Node.received[wide(Job.node[job])] += Job.borrowed[job] - returned;
  Job.lender[job] = Job.borrowed[job] = 0;
  markDirty(lender);
  return returned;
}

/** Has the stall checks watch the job while it runs. */
export function watchForStall(job: Address): void {
  Job.stallChecks[job] = isMain ? StallCheck.monitor : StallCheck.monitor | StallCheck.owner;
  // The owner's batches are preempted at first sight, as its event loop relies on the monitor to end them in time.
  Job.unseenBy[job] = isMain ? 0 : Job.stallChecks[job];
  requestStallCheck(Job.stallChecks[job]);
}

/** The call of the message that the job started last. */
export function runningCall(job: Address): Address {
  return callOf(items(job + Job.messages)[finishedIn(job)] ?? 0);
}
