/** What becomes of a job's messages once their bodies have run, or never will. */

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
import { enqueueFirst } from "../boxes.ts";
import { releaseHolds } from "../holds.ts";
import { closeJob, freeJob, isAsyncJob, Job, moveJob, Progress, releaseSlot, Settler } from "../jobs.ts";
import { cancelMessage, discardAll, duplicate, hasCalls, hasFailedCall, leaveCall } from "../lineage.ts";
import { failGraph, failMessage, newNotice, NoticeKind } from "../notices.ts";
import { callOf, GraphRecord, isCancelled, Node, outletAt } from "../records.ts";
import { emitAll } from "../routing.ts";
import { learnFromBatch, learnFromWait, MAX_BATCH } from "../sizing.ts";
import { recordSpan } from "../spans.ts";
import { extendTenure } from "../tenure.ts";
import { startClock, stopClock } from "./clocks.ts";
import { isOrdered, skipPosition, storeInWindow } from "./ordering.ts";
import { Body, type Rules } from "./record.ts";

const MAX_IMPORT_DEATHS = 3;

/** A body on the owner goes on holding its slot after it is written off. */
const Abandoned = { slotFreed: 1, slotKept: 2 } as const;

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
  if (count > 0) account(job, count, rules);
  deliver(job, progress === Progress.threw ? left - 1 : left, rules);
  if (progress === Progress.threw) failAttempt(node, pop(job + Job.messages), Job.error[job]);
  if (progress === Progress.cannotRun) failGraph(newNotice(NoticeKind.threw, node, 0, Job.error[job]));
  if (Job.grant[job] !== 0) rules.gate!.giveBack(Job.grant[job]);
  closeJob(job);
}

export function collectFinished(job: Address, rules: Rules): void {
  // In this order, or a message could end its call before what its body put has joined that.
  const count = finishedIn(job);
  emitDeferred(job);
  if (count <= 0) return;
  Job.collected[job] += count;
  deliver(job, count, rules);
  markDirty(Job.node[job]);
}

/** The running message's cell stays with the job, as its thread may yet write to it, and a copy is failed instead. */
export function abandon(job: Address, cause: Error, rules: Rules): void {
  if (Job.abandoned[job] !== 0) return;
  const node = Job.node[job];
  const messages = job + Job.messages;
  endBatch(job);
  stopClock(job);
  const isDone = hasStoredAll(job);
  const isOwners = Job.chain[job] === thisWorker + Worker.jobs || isAsyncJob(job, thisWorker);
  deliver(job, Queue.size[messages] - (isDone ? 0 : 1), rules);
  if (isOwners && !isDone) shutOut(job, callOf(Queue.head[messages]));
  if (!isDone) failAttempt(node, standIn(Queue.head[messages]), storeReference(cause));
  if (Job.progress[job] === Progress.loading && ++Body.importDeaths[node] >= MAX_IMPORT_DEATHS) failImport(node, cause);
  Job.abandoned[job] = isOwners ? Abandoned.slotKept : Abandoned.slotFreed;
  addActivity(Node.graph[node], -1);
  if (isOwners) markDirty(node);
  else releaseSlot(node);
}

/** Whether the last of the job's bodies has returned. */
export function hasStoredAll(job: Address): boolean {
  return Queue.size[job + Job.messages] === 0 || Job.lastStored[job] === Queue.tail[job + Job.messages];
}

/** A closure goes on after its call is over, and what it put then would pass for the graph's own work. */
function shutOut(job: Address, call: Address): void {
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
  if (Job.abandoned[job] === Abandoned.slotKept && Job.node[job] !== 0) releaseSlot(Job.node[job]);
  freeJob(job);
}

/** Sends on the results of the job's first `count` messages. */
function deliver(job: Address, count: number, { returns }: Rules): void {
  if (count <= 0) return;
  const node = Job.node[job];
  moveFirst(job + Job.messages, count, DELIVERY);
  recount(job);
  if (Job.hasSpent[job] === 1 || Job.isNumbered[job] === 1 || Body.retries[node] > 0 || hasCalls(node)) tidy(node);
  Node.completed[wide(node)] += Queue.size[DELIVERY];
  if (returns) unbook(job, count);
  if (!returns) discardAll(DELIVERY);
  else if (!isOrdered(node)) emitAll(outletAt(node, 0), DELIVERY);
  else while (Queue.size[DELIVERY] > 0) storeInWindow(node, pop(DELIVERY));
}

/** A doomed message may have been passed over, and so may hold its input still. */
function tidy(node: Address): void {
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

function failAttempt(node: Address, message: Address, error: Address): void {
  if (Message.attempts[message] < Body.retries[node] && !isCancelled(node) && !hasFailedCall(message)) {
    Message.attempts[message]++;
    freeMessage(error);
    enqueueFirst(node, Node.inbox, message);
  } else {
    skipPosition(node, message);
    failMessage(node, message, error);
  }
}

function standIn(original: Address): Address {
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

/** The job's thread is free for other work until the body's promise settles. */
function suspendJob(job: Address, count: number, { pieces }: Rules): void {
  const node = Job.node[job];
  if (pieces === undefined) learnFromWait(node, count);
  Job.collected[job] = count - 1;
  Body.isPrompt[node] = 0;
  moveJob(job, thisWorker + Worker.asyncJobs);
  if (!isMain && Body.timeoutMs[wide(node)] > 0) startClock(job);
  markDirty(node);
}

function account(job: Address, count: number, { pieces, heedsCuts }: Rules): void {
  const node = Job.node[job];
  const elapsed = Job.elapsedMs[wide(job)];
  const trace = GraphRecord.trace[Node.graph[node]];
  const hasWaited = isAsyncJob(job, thisWorker);
  Node.busyMs[wide(node)] += elapsed;
  Body.isPrompt[node] = +(!hasWaited && Job.reservations[job] === 0);
  if (trace !== 0) recordSpan(trace, job);
  if (heedsCuts && !hasWaited && !isMain) extendTenure(node, elapsed);
  if (pieces !== undefined) return pieces.conclude(job);
  // However short the wait, a longer run would only have kept messages from the other slots.
  learnFromBatch(node, count, elapsed, hasWaited ? Node.batchLimit[node] : MAX_BATCH);
}

/** For errors. */
export function modulesOf(node: Address): string {
  const { refs } = read(Body.spec[node]) as { refs: CodeRef[] };
  return [...new Set(refs.map(({ module }) => module.url))].join(" or ");
}
