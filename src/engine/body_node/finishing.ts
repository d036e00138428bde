/** Committing, collecting and abandoning jobs: delivers their results, and retries or fails their messages. */

import { DELIVERY } from "../../memory/areas.ts";
import { freeMessage, Message, releasePayload } from "../../memory/message.ts";
import { moveFirst, pop, push, Queue } from "../../memory/queue.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { read, storeReference } from "../../memory/values.ts";
import type { CodeRef } from "../../modules/registry.ts";
import { isMain } from "../../runtime/threads.ts";
import { thisWorker, Worker } from "../../scheduler/worker.ts";
import { addActivity, markDirty } from "../activity.ts";
import { emitDeferred, endBatch, finishedIn, recount, unbook } from "../batches.ts";
import { enqueueFirst, mergeFront } from "../boxes.ts";
import { releaseHolds } from "../holds.ts";
import { closeJob, freeJob, isAsyncJob, Job, moveJob, Progress, releaseSlot, Settler } from "../jobs.ts";
import { cancelMessage, discardAll, duplicate, hasCalls, hasFailedCall, leaveCall } from "../lineage.ts";
import { failGraph, failMessage, newNotice, NoticeKind } from "../notices.ts";
import { callOf, GraphRecord, isCancelled, Node, outletAt } from "../records.ts";
import { emitAll } from "../routing.ts";
import { learnFromBatch, learnFromWait, MAX_BATCH } from "../sizing.ts";
import { recordSpan } from "../spans.ts";
import { startClock, stopClock } from "./clocks.ts";
import { isOrdered, skipPosition, storeInWindow } from "./ordering.ts";
import { Body, type Rules } from "./record.ts";

const MAX_IMPORT_DEATHS = 3;

/** The values of `Job.abandoned`. A body on the owner cannot be stopped, so it keeps its slot until it ends. */
const Abandoned = { slotFreed: 1, slotKept: 2 } as const;

/** Delivers the job's results and handles any error. Then closes it, or makes it an async job if a body is pending. */
export function commit(job: Address, rules: Rules): void {
  if (Job.abandoned[job] !== 0) return freeAbandonedJob(job, rules);
  const progress = Job.progress[job];
  const node = Job.node[job];
  endBatch(job);
  stopClock(job);
  if (progress !== Progress.cannotRun) Body.importDeaths[node] = 0;
  const left = Queue.size[job + Job.messages];
  const count = Job.collected[job] + left;
  if (progress === Progress.awaiting) {
    deliver(job, left - 1, rules);
    return suspendJob(job, count, rules);
  }
  if (count > 0) recordTiming(job, count, rules);
  deliver(job, progress === Progress.threw ? left - 1 : left, rules);
  if (progress === Progress.threw) failAttempt(node, pop(job + Job.messages), Job.error[job], rules, false);
  if (progress === Progress.cannotRun) failGraph(newNotice(NoticeKind.threw, node, 0, Job.error[job]));
  if (Job.grant[job] !== 0) rules.gate!.giveBack(Job.grant[job]);
  closeJob(job);
}

export function collectFinished(job: Address, rules: Rules): void {
  // Count before draining the puts, so that every counted message's puts have joined its call before it is delivered.
  // Otherwise the call could finish too early.
  const count = finishedIn(job);
  emitDeferred(job);
  if (count <= 0) return;
  Job.collected[job] += count;
  deliver(job, count, rules);
  markDirty(Job.node[job]);
}

/**
 * Stops waiting for a job: delivers what it has finished, and retries or fails the running message with `cause`. That
 * message stays with the job, as its thread may yet write to it, and a copy is used instead.
 */
export function abandon(job: Address, cause: Error, rules: Rules): void {
  if (Job.abandoned[job] !== 0) return;
  const node = Job.node[job];
  const messages = job + Job.messages;
  endBatch(job);
  stopClock(job);
  const isDone = hasStoredAll(job);
  const isOnOwner = Job.chain[job] === thisWorker + Worker.jobs || isAsyncJob(job, thisWorker);
  deliver(job, Queue.size[messages] - (isDone ? 0 : 1), rules);
  if (isOnOwner && !isDone) detachFromCall(job, callOf(Queue.head[messages]));
  if (!isDone) failAttempt(node, takeOverCopy(Queue.head[messages]), storeReference(cause), rules, true);
  if (Job.progress[job] === Progress.loading && ++Body.importDeaths[node] >= MAX_IMPORT_DEATHS) failImport(node, cause);
  Job.abandoned[job] = isOnOwner ? Abandoned.slotKept : Abandoned.slotFreed;
  addActivity(Node.graph[node], -1);
  if (!isOnOwner) return releaseSlot(node);
  Body.keptSlots[node]++;
  markDirty(node);
}

/** Whether the last of the job's bodies has returned. */
export function hasStoredAll(job: Address): boolean {
  return Queue.size[job + Job.messages] === 0 || Job.lastStored[job] === Queue.tail[job + Job.messages];
}

/**
 * Cuts an abandoned body on the owner off from the graph, and releases its wait reservations. It runs on after its call
 * is over, and its later puts would otherwise count as work outside any call. The job is this thread's, so
 * `Job.settler` needs no compare-and-swap.
 */
function detachFromCall(job: Address, call: Address): void {
  if (call === 0) return;
  Job.settler[job] = Settler.watchdog;
  releaseHolds(Node.graph[Job.node[job]], thisWorker, Job.node[job], call, Job.reservations[job]);
}

export function freeAbandonedJob(job: Address, { gate }: Rules): void {
  const message = pop(job + Job.messages);
  if (message !== 0) {
    releasePayload(Message.spent[message]);
    freeMessage(message);
  }
  if (Job.error[job] !== 0) freeMessage(Job.error[job]);
  if (Job.grant[job] !== 0) gate!.giveBack(Job.grant[job]);
  if (Job.abandoned[job] === Abandoned.slotKept && Job.node[job] !== 0) {
    Body.keptSlots[Job.node[job]]--;
    releaseSlot(Job.node[job]);
  }
  freeJob(job);
}

/** Sends on the results of the job's first `count` messages. */
function deliver(job: Address, count: number, { returns, pieces }: Rules): void {
  if (count <= 0) return;
  if (pieces !== undefined) return pieces.deliver(job, pop(job + Job.messages));
  const node = Job.node[job];
  moveFirst(job + Job.messages, count, DELIVERY);
  recount(job);
  if (Job.hasSpent[job] === 1 || Job.isNumbered[job] === 1 || Body.retries[node] > 0 || hasCalls(node)) {
    cleanUpResults(node);
  }
  Node.completed[wide(node)] += Queue.size[DELIVERY];
  if (returns) unbook(job, count);
  if (!returns) discardAll(DELIVERY);
  else if (!isOrdered(node)) emitAll(outletAt(node, 0), DELIVERY);
  else while (Queue.size[DELIVERY] > 0) storeInWindow(node, pop(DELIVERY));
}

/**
 * Clears the per-attempt fields of the messages in `DELIVERY`, and cancels those of failed calls. The body may have
 * been skipped for such a message, which then still holds its input instead of a result.
 */
function cleanUpResults(node: Address): void {
  for (let left = Queue.size[DELIVERY]; left > 0; left--) {
    const message = pop(DELIVERY);
    releasePayload(Message.spent[message]);
    Message.spent[message] = Message.attempts[message] = 0;
    if (!isOrdered(node)) Message.position[message] = 0;
    if (!hasFailedCall(message)) {
      push(DELIVERY, message);
    } else {
      skipPosition(node, message);
      cancelMessage(node, message);
    }
  }
}

/** Queues the message for a retry if it may have one, and otherwise fails it. */
function failAttempt(node: Address, message: Address, error: Address, { pieces }: Rules, isLost: boolean): void {
  if (Message.attempts[message] < Body.retries[node] && !isCancelled(node) && !hasFailedCall(message)) {
    Message.attempts[message]++;
    freeMessage(error);
    enqueueFirst(node, Node.inbox, message);
    if (pieces !== undefined) mergeFront(node, Node.inbox, 1, pieces.startOf);
  } else if (pieces !== undefined) {
    pieces.fail(node, message, error, isLost);
  } else {
    skipPosition(node, message);
    failMessage(node, message, error);
  }
}

/** Returns a copy of the message, which takes over its call, its position and its count of attempts. */
function takeOverCopy(original: Address): Address {
  const message = duplicate(original);
  Message.position[message] = Message.position[original];
  Message.attempts[message] = Message.attempts[original];
  leaveCall(original);
  return message;
}

function failImport(node: Address, cause: Error): void {
  const error = new Error(
    `Importing ${modulesOf(node)} has killed ${MAX_IMPORT_DEATHS} threads. ${cause.message}. ` +
      "Every pool thread imports that module: put its top-level work under `if (isMain)`",
    { cause },
  );
  Body.importDeaths[node] = 0;
  failGraph(newNotice(NoticeKind.threw, node, 0, storeReference(error)));
}

/** Makes the job an async job, which frees its thread for other work until the body's promise settles. */
function suspendJob(job: Address, count: number, { pieces }: Rules): void {
  const node = Job.node[job];
  if (pieces === undefined) learnFromWait(node, count);
  Job.collected[job] = count - 1;
  Body.lastJobWasSync[node] = 0;
  moveJob(job, thisWorker + Worker.asyncJobs);
  if (!isMain && Body.timeoutMs[wide(node)] > 0) startClock(job);
  markDirty(node);
}

/** Records the job's time in the node's statistics and in any trace, and sizes the next batch from it. */
function recordTiming(job: Address, count: number, { pieces }: Rules): void {
  const node = Job.node[job];
  const elapsed = Job.elapsedMs[wide(job)];
  const trace = GraphRecord.trace[Node.graph[node]];
  const hasWaited = isAsyncJob(job, thisWorker);
  Node.busyMs[wide(node)] += elapsed;
  Body.lastJobWasSync[node] = +(!hasWaited && Job.reservations[job] === 0);
  if (trace !== 0) recordSpan(trace, job);
  if (pieces !== undefined) return pieces.learn(job);
  // Do not grow the batch after a wait, however short: it would only keep messages from the other slots.
  learnFromBatch(node, count, elapsed, hasWaited ? Node.batchLimit[node] : MAX_BATCH);
}

/** The URLs of the modules that define the node's body, for error messages. */
export function modulesOf(node: Address): string {
  const { refs } = read(Body.spec[node]) as { refs: CodeRef[] };
  return [...new Set(refs.map(({ module }) => module.url))].join(" or ");
}
