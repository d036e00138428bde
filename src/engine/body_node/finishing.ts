/** What becomes of a job's messages once their bodies have run, or never will. */

import { DELIVERY } from "../../memory/areas.ts";
import { freeMessage, Message, releasePayload } from "../../memory/message.ts";
import { moveFirst, pop, push, pushFront, Queue } from "../../memory/queue.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { read, storeReference } from "../../memory/values.ts";
import { ANY_THREAD, Task } from "../../scheduler/lanes.ts";
import type { CodeRef } from "../../scheduler/registry.ts";
import { here, Seat } from "../../scheduler/seat.ts";
import { addActivity, setStatus, touch } from "../activity.ts";
import { closeJob, cut, freeJob, Job, markInFlight, Progress, recount, releaseSlot, trim } from "../jobs.ts";
import { cancelMessage, discardAll, duplicate, hasCalls, isDoomed, leaveCall } from "../lineage.ts";
import { failGraph, failMessage, newNotice, NoticeKind } from "../notices.ts";
import { GraphRecord, isCancelled, Node, outletAt, Status } from "../records.ts";
import { emitAll } from "../routing.ts";
import { recordSpan } from "../spans.ts";
import { isOrdered, placeResult, skipPlace } from "./ordering.ts";
import { Body } from "./record.ts";
import type { Rules } from "./starting.ts";

/** A batch should take about this long: far more than its section, and far less than anyone notices. */
export const BATCH_MS = 0.25;
/** Bodies that must have been timed before any are batched. */
const WARM_UP = 64;
const MAX_IMPORT_DEATHS = 3;

/** A body on the owner goes on holding its slot after it is written off. */
const WrittenOff = { slotFreed: 1, slotKept: 2 } as const;

export function commit(job: Address, rules: Rules): void {
  const progress = Job.progress[job];
  if (Job.writtenOff[job] !== 0) return buryJob(job, rules);
  if (progress === Progress.loading) return;
  const node = Job.node[job];
  cut(job);
  if (progress !== Progress.cannotRun) Body.importDeaths[node] = 0;
  const count = Queue.size[job + Job.messages];
  deliver(job, progress === Progress.threw || progress === Progress.awaiting ? count - 1 : count, rules);
  if (progress === Progress.awaiting) {
    Body.batch[node] = 1;
    if (Body.timed[node] === 0) markInFlight(job);
    return touch(node);
  }
  if (progress === Progress.threw) failAttempt(node, pop(job + Job.messages), Job.error[job]);
  if (progress === Progress.cannotRun) failGraph(newNotice(NoticeKind.threw, node, 0, Job.error[job]));
  if (count > 0) account(job, count);
  if (Job.grant[job] !== 0) rules.gate!.giveBack(Job.grant[job]);
  closeJob(job);
}

/** The last started message may still be running, so it stays. */
export function relieve(job: Address, rules: Rules): void {
  trim(job);
  deliver(job, Queue.size[job + Job.messages] - 1, rules);
  touch(Job.node[job]);
}

/** The running message's cell stays with the job, as its thread may yet write to it, and a copy is failed instead. */
export function writeOff(job: Address, cause: Error, rules: Rules): void {
  if (Job.writtenOff[job] !== 0) return;
  const node = Job.node[job];
  const messages = job + Job.messages;
  cut(job);
  const isDone = Queue.size[messages] === 0 || Job.lastStored[job] === Queue.tail[messages];
  deliver(job, Queue.size[messages] - (isDone ? 0 : 1), rules);
  if (!isDone) failAttempt(node, standIn(Queue.head[messages]), storeReference(cause));
  if (Job.progress[job] === Progress.loading && ++Body.importDeaths[node] >= MAX_IMPORT_DEATHS) failImport(node, cause);
  const isOwners = Job.chain[job] === here + Seat.jobs || Job.chain[job] === here + Seat.flights;
  Job.writtenOff[job] = isOwners ? WrittenOff.slotKept : WrittenOff.slotFreed;
  addActivity(Node.graph[node], -1);
  if (isOwners) touch(node);
  else releaseSlot(node);
}

export function buryJob(job: Address, { gate }: Rules): void {
  const message = pop(job + Job.messages);
  if (message !== 0) {
    releasePayload(Message.spent[message]);
    freeMessage(message);
  }
  if (Job.error[job] !== 0) freeMessage(Job.error[job]);
  if (Job.grant[job] !== 0) gate!.giveBack(Job.grant[job]);
  if (Job.writtenOff[job] === WrittenOff.slotKept && Job.node[job] !== 0) releaseSlot(Job.node[job]);
  freeJob(job);
}

export function unpin(node: Address): void {
  Body.stateLost[node] = 1;
  Body.epoch[node]++;
  releaseFromThread(node);
}

export function releaseFromThread(node: Address): void {
  setStatus(node, Status.idle);
  Task.home[node] = ANY_THREAD;
  touch(node);
}

/** Sends on the results of the job's first `count` messages. */
function deliver(job: Address, count: number, { returns }: Rules): void {
  if (count <= 0) return;
  const node = Job.node[job];
  moveFirst(job + Job.messages, count, DELIVERY);
  recount(job);
  if (Job.hasSpent[job] === 1 || Body.retries[node] > 0 || hasCalls(node)) tidy(node);
  Node.completed[wide(node)] += Queue.size[DELIVERY];
  if (!returns) discardAll(DELIVERY);
  else if (!isOrdered(node)) emitAll(outletAt(node, 0), DELIVERY);
  else while (Queue.size[DELIVERY] > 0) placeResult(pop(DELIVERY));
}

/** A doomed message may have been passed over, and so may hold its input still. */
function tidy(node: Address): void {
  for (let left = Queue.size[DELIVERY]; left > 0; left--) {
    const message = pop(DELIVERY);
    releasePayload(Message.spent[message]);
    Message.spent[message] = Message.attempts[message] = 0;
    if (!isDoomed(message)) {
      push(DELIVERY, message);
    } else {
      skipPlace(message);
      cancelMessage(node, message);
    }
  }
}

function failAttempt(node: Address, message: Address, error: Address): void {
  if (Message.attempts[message] < Body.retries[node] && !isCancelled(node) && !isDoomed(message)) {
    Message.attempts[message]++;
    freeMessage(error);
    pushFront(node + Node.inbox, message);
  } else {
    skipPlace(message);
    failMessage(node, message, error);
  }
}

function standIn(original: Address): Address {
  const message = duplicate(original);
  Message.note[message] = Message.note[original];
  Message.attempts[message] = Message.attempts[original];
  leaveCall(original);
  return message;
}

function failImport(node: Address, cause: Error): void {
  const { url } = (read(Body.spec[node]) as { ref: CodeRef }).ref;
  const error = new Error(
    `Importing ${url} has killed ${MAX_IMPORT_DEATHS} threads. ${cause.message}. ` +
      "Every pool thread imports that module: put its top-level work under `if (isMain)`",
    { cause },
  );
  Body.importDeaths[node] = 0;
  failGraph(newNotice(NoticeKind.threw, node, 0, storeReference(error)));
}

/** Sizes the next batch from this one. It at most doubles, and shrinks at once. */
function account(job: Address, count: number): void {
  const node = Job.node[job];
  const elapsed = Job.elapsedMs[wide(job)];
  Node.busyMs[wide(node)] += elapsed;
  const trace = GraphRecord.trace[Node.graph[node]];
  if (trace !== 0) recordSpan(trace, job);
  if (Node.completed[wide(node)] < WARM_UP || Job.chain[job] !== here + Seat.jobs) return;
  Body.batch[node] = Math.max(1, Math.min(count * BATCH_MS / elapsed, 2 * Body.batch[node], Body.maxBatch[node]));
}
