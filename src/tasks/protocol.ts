/**
 * A task group as the engine sees it: a node whose messages are pieces. Any thread, under the lock.
 *
 * The inbox holds the units that wait, lowest first. A message there stands for `Message.units` units from
 * `Message.number` on, and its payload is their input. A job splits its piece off the front, and whatever it leaves
 * undone goes back in its turn. Results wait in the outbox for the owner. Being a node, a group takes turns with all
 * other work, and has the engine's timeouts, retries and recovery.
 */

import { announceAbort } from "../engine/aborts.ts";
import { alert, markDirty } from "../engine/activity.ts";
import { preempt, watchForStall } from "../engine/batches.ts";
import { type BodyProtocol, bodyProtocol } from "../engine/body_node/protocol.ts";
import { Body, type Pieces } from "../engine/body_node/record.ts";
import { isRetry } from "../engine/body_node/turns.ts";
import { enqueue, enqueueFirst, mergeFront } from "../engine/boxes.ts";
import { isAsyncJob, Job, jobsAtWork } from "../engine/jobs.ts";
import { discardAll } from "../engine/lineage.ts";
import { Inlet, inletAt, Node, Status } from "../engine/records.ts";
import { batchSize } from "../engine/sizing.ts";
import { POOL } from "../memory/areas.ts";
import { BlockType, compose, copyMessage, freeMessage, isBlock, Message, releasePayload } from "../memory/message.ts";
import { items, push, Queue } from "../memory/queue.ts";
import { type Address, struct, wide, Word } from "../memory/struct.ts";
import { isMain } from "../runtime/threads.ts";
import { runsOnOwner, threadsFor } from "../scheduler/ready_queues.ts";
import { requestMaintenance } from "../scheduler/sleep.ts";
import { Task } from "../scheduler/tasks.ts";
import { STALL_CHECK_MS } from "../scheduler/work.ts";
import { ownerWorker, Pool, thisWorker, Worker, workers } from "../scheduler/worker.ts";
import { OnFailure, Outcome } from "./kernel.ts";
import { longPieceMs, MAX_UNITS, nextSize, PIECE_MS, WHOLE_EVIDENCE_MS, WHOLE_GROWTH, wholeSize } from "./sizing.ts";

export const Group = struct({
  body: Body,
  /** From the `GroupPlan`. */
  onFailure: "int",
  wholeUnits: "float",
  takesAll: "int",

  /** Where a message of 0 units ends. That stands for a range too long to count in a word. */
  end: "float",
  /** No unit from here on is started, as one before it has failed. */
  stopAt: "float",
  /** Set once the caller has added all its input. */
  isEnded: "int",

  /** The caller's window: the most pieces that it has not consumed, their results' bytes, and the units in a piece. */
  mostAhead: "int",
  mostBytes: "float",
  mostUnits: "float",
  /** The results that the caller has not consumed, and their bytes. */
  unconsumed: "int",
  bytes: "float",
  /** The last unit whose result the caller may be waiting for, or NaN. Pieces up to it may go beyond the window. */
  awaited: "float",
  /** Set when a piece is waiting for room in the window, in the middle of its result. */
  hasPaused: "int",
  /** Set once more pieces have been under way than there are threads, so that the bodies must be waiting. */
  hasWaited: "int",

  /** For whole pieces: a unit's time in the quicker of the last two, the quickest piece, and the size of the latest. */
  eachMs: "float",
  leastMs: "float",
  lastUnits: "int",

  /** Kernels' states that threads have saved, and how long the last saving took. See `held_state.ts`. */
  states: Queue,
  saveMs: "float",
  /** How many threads hold a state, and a bit for each by its index. */
  holderCount: "int",
  holders: { words: 10 },
});

/**
 * The values of `Node.awaited`: what the owner wants an alert for. `work` includes `results`, which include the end.
 */
export const AlertOn = { nothing: 0, results: 1, work: 2 } as const;

const pieces: Pieces = {
  mayStart(node) {
    const head = Queue.head[node + Node.inbox];
    const from = startOf(head);
    if (from >= Group.stopAt[wide(node)]) return false;
    const ahead = piecesAhead(node);
    const bytes = Group.bytes[wide(node)] + Node.running[node] * Node.eachBytes[node];
    const hasRoom = ahead < Group.mostAhead[node] && (bytes < Group.mostBytes[wide(node)] || ahead < threadsFor(node));
    // A body may be waiting for the work that it has added.
    return hasRoom || from <= Group.awaited[wide(node)] || from < 0 || isRetry(head);
  },

  split(job) {
    const node = Job.node[job];
    const message = Queue.head[job + Job.messages];
    const [from, left] = [startOf(message), unitsOf(node, message)];
    const units = Math.min(left, sizeAt(node, from, left));
    // The result will replace the message's payload, so what is handed back later takes the input from here.
    Job.input[job] = copyMessage(message);
    if (units < left) addUnits(node, copyMessage(message), from + units, left - units);
    Group.lastUnits[node] = Job.units[job] = Message.units[message] = units;
    Job.unclaimed[job] = Group.wholeUnits[wide(node)] > 0 ? 0 : units - 1;
    watchForStall(job);
    if (!isMain) Job.spareChecks[job] = 2 * (pieceMsOf(node) - PIECE_MS) / STALL_CHECK_MS;
  },

  /**
   * The job's thread claims units by subtracting from `Job.unclaimed`, and this swaps the count for 0. Both are atomic,
   * so each unit goes to exactly one side.
   */
  takeBack(job) {
    const units = Atomics.exchange(Job.unclaimed, job, 0);
    const message = Queue.head[job + Job.messages];
    // A piece that was never started has gone back whole.
    if (units > 0 && message !== 0) handBack(job, message, units);
  },

  startOf,

  learn(job) {
    const [node, units, ms] = [Job.node[job], Job.units[job], Job.elapsedMs[wide(job)]];
    const at = wide(node);
    const hasWaited = isAsyncJob(job, thisWorker);
    // It is never 0, which would mean unknown.
    const workMs = Group.wholeUnits[at] > 0 && !hasWaited ? Job.bodyMs[wide(job)] + Number.EPSILON : ms;
    // A piece that ends two rounds late has timed a thread's start, or a stall.
    if (Group.wholeUnits[at] > 0 && !hasWaited && units * WHOLE_GROWTH >= Group.lastUnits[node]) {
      if (Group.eachMs[at] > 0 || workMs > WHOLE_EVIDENCE_MS) {
        Group.eachMs[at] = Math.min(workMs / units, Node.eachMs[at] || Infinity);
      }
      Group.leastMs[at] = Math.min(ms, Group.leastMs[at] || Infinity);
    }
    Node.eachMs[at] = workMs / units;
    // A piece ends at a body that has to wait, so a longer one would only be taken back.
    const size = nextSize(hasWaited ? units / 2 : Node.batchLimit[node], units, ms, Job.bytes[job], pieceMsOf(node));
    Node.batchLimit[node] = Math.max(size, Job.leastUnits[job]);
  },

  deliver(job, message) {
    const node = Job.node[job];
    if (Job.units[job] < Message.units[message]) handBack(job, message, Message.units[message] - Job.units[job]);
    if (Job.isLast[job] === 1) stopAfter(node, message);
    releasePayload(Message.spent[message]);
    if (isBlock(Message.payload[message])) addResult(node, message, Outcome.done, Job.bytes[job]);
    else freeMessage(message);
  },

  fail(node, message, error, isLost) {
    const result = failureOf(error);
    Message.number[wide(result)] = startOf(message);
    Message.units[result] = Message.units[message];
    freeMessage(message);
    addResult(node, result, isLost ? Outcome.lost : Outcome.threw, 0);
    if (Group.onFailure[node] === OnFailure.stop) stopAfter(node, result);
    if (Group.onFailure[node] === OnFailure.cancel) stopGroup(node);
  },
};

const base = bodyProtocol({ kind: "step", returns: true, pieces });

export const groupProtocol: BodyProtocol = {
  ...base,

  update(node) {
    if (Body.isStopped[node] === 1) discardAll(node + Node.inbox);
    const status = base.update(node);
    const teamSize = Task.teamSize[node];
    if (Group.holderCount[node] > 0 && wantsStates(node)) holdersOf(node).forEach(requestMaintenance);
    const beginsToWait = Group.hasWaited[node] === 0 && jobsUnderWay(node) > threadsFor(node);
    if (beginsToWait) Group.hasWaited[node] = 1;
    const isNews = Queue.size[node + Node.outbox] > 0 || Body.isStopped[node] === 1 || isDrained(node) ||
      beginsToWait ||
      (Node.awaited[node] === AlertOn.work && status === Status.ready);
    if (isNews && Node.awaited[node] !== AlertOn.nothing) {
      Node.awaited[node] = AlertOn.nothing;
      alert(Node.graph[node]);
    }
    // A group that waits for its caller is idle, so that it keeps nobody waiting for its graph.
    return status === Status.ready && (teamSize === 0 || helpersAtWork(node) + 1 < teamSize) ? status : Status.idle;
  },

  unitsWaiting(node) {
    const head = Queue.head[node + Node.inbox];
    const room = Math.max(0, Group.mostAhead[node] - piecesAhead(node)) * Node.batchLimit[node];
    return head === 0 ? 0 : Math.min(room, unitsOf(node, head) * Queue.size[node + Node.inbox]);
  },

  extras: (node) => items(node + Group.states),
  clear: (node) => discardAll(node + Group.states),
};

/** Puts units into the inbox, in their turn. It takes over `message`, which holds their input. */
export function addUnits(node: Address, message: Address, from: number, units: number, isNewest = false): void {
  Message.number[wide(message)] = from;
  Message.units[message] = units > MAX_UNITS ? 0 : units;
  if (units > MAX_UNITS) Group.end[wide(node)] = from + units;
  if (isNewest) {
    enqueue(node, Node.inbox, message);
  } else {
    enqueueFirst(node, Node.inbox, message);
    mergeFront(node, Node.inbox, 1, startOf);
  }
  markDirty(node);
}

/** Leaves a result for the caller. `message` has its position already. */
export function addResult(node: Address, message: Address, outcome: number, bytes: number): void {
  if (Body.isStopped[node] === 1) return freeMessage(message);
  Message.outcome[message] = outcome;
  Message.resultBytes[message] = bytes;
  Group.unconsumed[node]++;
  Group.bytes[wide(node)] += bytes;
  if (startOf(message) <= Group.awaited[wide(node)]) Group.awaited[wide(node)] = NaN;
  push(node + Node.outbox, message);
  markDirty(node);
}

/** Whether the piece at `from`, which has sent part of its result ahead, may make more. */
export function mayEmit(node: Address, from: number): boolean {
  const hasRoom = Group.unconsumed[node] < Group.mostAhead[node] &&
    Group.bytes[wide(node)] < Group.mostBytes[wide(node)];
  return hasRoom || from <= Group.awaited[wide(node)];
}

/** Starts nothing more, and tells the running bodies to stop. The graph is left alone. */
export function stopGroup(node: Address): void {
  if (Body.isStopped[node] === 1) return;
  Atomics.store(Body.isStopped, node, 1);
  markDirty(node);
  if (Node.running[node] === 0) return;
  for (const job of jobsAtWork(Node.graph[node])) if (Job.node[job] === node) preempt(job);
  Atomics.store(Pool.ownerMustLook, POOL, 1);
  announceAbort(node);
}

/** Ends the group for a failure that belongs to no piece. It takes over the message `error`. */
export function failGroup(node: Address, error: Address, outcome: number): void {
  addResult(node, failureOf(error), outcome, 0);
  stopGroup(node);
}

/** Whether all its work is done, and every state is saved. */
export function isDrained(node: Address): boolean {
  return Group.isEnded[node] === 1 &&
    Queue.size[node + Node.inbox] + jobsUnderWay(node) + Group.holderCount[node] === 0;
}

/** Whether threads should give up their states, as no more work is in sight. */
export function wantsStates(node: Address): boolean {
  return Body.isStopped[node] === 1 || (Group.isEnded[node] === 1 && Queue.size[node + Node.inbox] === 0);
}

export function isHolder(node: Address, worker: Address): boolean {
  const index = Worker.index[worker];
  return (Word.at[node + Group.holders + (index >> 5)] & 1 << index) !== 0;
}

/** Makes the thread a holder if it is none, and the reverse. */
export function toggleHolder(node: Address, worker: Address): void {
  const index = Worker.index[worker];
  Group.holderCount[node] += isHolder(node, worker) ? -1 : 1;
  Word.at[node + Group.holders + (index >> 5)] ^= 1 << index;
  markDirty(node);
}

function holdersOf(node: Address): Address[] {
  return workers().filter((worker) => isHolder(node, worker));
}

function startOf(message: Address): number {
  return Message.number[wide(message)];
}

function unitsOf(node: Address, message: Address): number {
  return Message.units[message] || Group.end[wide(node)] - startOf(message);
}

function piecesAhead(node: Address): number {
  return jobsUnderWay(node) + Group.unconsumed[node];
}

/** A closure that was abandoned keeps its slot, but nobody waits for it. */
function jobsUnderWay(node: Address): number {
  return Node.running[node] - Body.keptSlots[node];
}

function helpersAtWork(node: Address): number {
  return jobsAtWork(Node.graph[node])
    .filter((job) => Job.node[job] === node && Job.chain[job] !== ownerWorker() + Worker.jobs).length;
}

function pieceMsOf(node: Address): number {
  const isLong = Group.takesAll[node] === 1 && !runsOnOwner(node);
  return isLong ? longPieceMs(Node.busyMs[wide(node)] / threadsFor(node)) : PIECE_MS;
}

/** A piece leaves each other thread a share of what waits, as rayon's splitter does. */
function sizeAt(node: Address, from: number, left: number): number {
  const at = wide(node);
  if (Group.wholeUnits[at] > 0) {
    const threads = Inlet.copies[inletAt(node, 0)] === 1 ? Math.max(1, Pool.size[POOL]) : 1;
    return wholeSize(threads, from, Group.wholeUnits[at], Group.eachMs[at], Group.leastMs[at]);
  }
  const size = batchSize(node, left * (1 + Queue.size[node + Node.inbox]), Infinity);
  // A small remainder is not worth a piece.
  return Math.min(Group.mostUnits[at], left < 1.5 * size ? left : size);
}

/** Returns the last `units` of the job's piece to the inbox. */
function handBack(job: Address, message: Address, units: number): void {
  addUnits(Job.node[job], copyMessage(Job.input[job]), startOf(message) + (Message.units[message] -= units), units);
}

function stopAfter(node: Address, message: Address): void {
  Group.stopAt[wide(node)] = Math.min(Group.stopAt[wide(node)], startOf(message));
}

/** The error goes in a tuple, since a thrown number would take the field that holds the position. */
function failureOf(error: Address): Address {
  return compose(BlockType.tuple, 0, [error]);
}
