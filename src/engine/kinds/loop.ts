/**
 * `parallelFor` and `parallelReduce`. A loop has `count` units, each a grain of indices. A message holds the number of a
 * unit, and stands for `Message.units` of them, or with 0 for all from there on. Each job carves its piece off the front.
 */

import { freeMessage, Message } from "../../memory/message.ts";
import { Queue } from "../../memory/queue.ts";
import { type Address, struct, wide } from "../../memory/struct.ts";
import { storeReference } from "../../memory/values.ts";
import { threadsFor } from "../../scheduler/ready_queues.ts";
import { thisWorker } from "../../scheduler/worker.ts";
import { markDirty } from "../activity.ts";
import { type BodyProtocol, bodyProtocol } from "../body_node/protocol.ts";
import { Body, type Pieces } from "../body_node/record.ts";
import { enqueueFirst, mergeFront } from "../boxes.ts";
import { isAsyncJob, Job } from "../jobs.ts";
import { inletAt, Node, UNBOUNDED } from "../records.ts";
import { offer } from "../routing.ts";
import { watchForStall } from "../batches.ts";
import { aheadBytes, BATCH_BYTES, batchSize, learnFromBatch, pieceSize } from "../sizing.ts";

/** A node serves one loop after another, and keeps what it has learnt of its body's speed. */
export const Loop = struct({
  body: Body,
  /** A message with the loop's `Range`, and the one before, which keeps its shared buffers known to the threads. */
  range: "int",
  lastRange: "int",
  /** Counts the loops. It wraps. */
  serial: "int",
  count: "float",
  /** For a reduction without a grain, whose body takes a piece whole: the most units in one. Otherwise 0. */
  mostPerPiece: "float",
  /** For such a reduction too: what a unit took in the quicker of the last two pieces, and the quickest piece of all. */
  eachMs: "float",
  leastMs: "float",
  /** The size of the piece that was carved last. */
  lastUnits: "int",
});

const MOST_UNITS = 2 ** 30;
/** A piece that finishes after the pieces have grown this many times has timed a thread's start, or a stall. */
const STALE_RATIO = 8;

const pieces: Pieces = {
  carve(job) {
    const node = Job.node[job];
    const message = Queue.head[job + Job.messages];
    const from = Message.number[wide(message)];
    const left = Message.units[message] || Loop.count[wide(node)] - from;
    const units = Math.min(MOST_UNITS, left, sizeFor(node, from, left));
    if (units < left) leaveOver(node, from + units, Message.units[message] && left - units);
    Loop.lastUnits[node] = Job.units[job] = Message.units[message] = units;
    // A piece that is taken whole cannot be divided.
    Job.unclaimed[job] = Loop.mostPerPiece[wide(node)] > 0 ? 0 : units - 1;
    if (units > 1) watchForStall(job);
  },

  takeBack(job) {
    const units = Atomics.exchange(Job.unclaimed, job, 0);
    const message = Queue.head[job + Job.messages];
    // A piece that was never started has gone back whole.
    if (units <= 0 || message === 0) return;
    leaveOver(Job.node[job], Message.number[wide(message)] + (Message.units[message] -= units), units);
    markDirty(Job.node[job]);
  },

  startOf: (message) => Message.number[wide(message)],

  waiting(node) {
    const message = Queue.head[node + Node.inbox];
    return message === 0 ? 0 : Message.units[message] || Loop.count[wide(node)] - Message.number[wide(message)];
  },

  conclude(job) {
    const node = Job.node[job];
    const message = Queue.head[job + Job.messages];
    const [done, ms] = [Job.units[job], Job.elapsedMs[wide(job)]];
    if (done < Message.units[message]) {
      leaveOver(node, Message.number[wide(message)] + done, Message.units[message] - done);
    }
    Message.units[message] = 0;
    if (
      Loop.mostPerPiece[wide(node)] > 0 && !isAsyncJob(job, thisWorker) && done * STALE_RATIO > Loop.lastUnits[node]
    ) {
      Loop.eachMs[wide(node)] = Math.min(ms / done, Node.eachMs[wide(node)] || Infinity);
      Loop.leastMs[wide(node)] = Math.min(ms, Loop.leastMs[wide(node)] || Infinity);
    }
    learnFromBatch(node, done, ms, MOST_UNITS);
  },
};

function sizeFor(node: Address, from: number, left: number): number {
  const at = wide(node);
  if (Loop.mostPerPiece[at] === 0) return Node.eachBytes[node] > BATCH_BYTES ? 1 : batchSize(node, left, Infinity);
  return pieceSize(threadsFor(node), from, Loop.mostPerPiece[at], Loop.eachMs[at], Loop.leastMs[at]);
}

function leaveOver(node: Address, from: number, units: number): void {
  const message = storeReference(from);
  Message.units[message] = units;
  Node.received[wide(node)]++;
  enqueueFirst(node, Node.inbox, message);
  mergeFront(node, Node.inbox, 1, pieces.startOf);
}

function loopProtocol(kind: string, returns: boolean): BodyProtocol {
  const base = bodyProtocol({ kind, returns, pieces });
  return {
    ...base,
    unitsWaiting: pieces.waiting,
    dispose(node) {
      for (const message of [Loop.range[node], Loop.lastRange[node]]) if (message !== 0) freeMessage(message);
      base.dispose!(node);
    },
  };
}

export const forProtocol: BodyProtocol = loopProtocol("parallelFor", false);
export const reduceProtocol: BodyProtocol = loopProtocol("parallelReduce", true);

/** Starts an idle node on its next loop. It takes over the message `range`. */
export function startLoop(node: Address, range: Address, count: number, mostPerPiece: number, overlap: number): void {
  const at = wide(node);
  if (Loop.lastRange[node] !== 0) freeMessage(Loop.lastRange[node]);
  Loop.lastRange[node] = Loop.range[node];
  Loop.range[node] = range;
  Loop.serial[node]++;
  Loop.count[at] = count;
  Loop.mostPerPiece[at] = mostPerPiece;
  Loop.eachMs[at] = Loop.leastMs[at] = 0;
  if (mostPerPiece > 0) Node.eachMs[at] = 0;
  Node.concurrency[node] = overlap;
  offer(inletAt(node, 0), storeReference(0));
}

/** While large results wait for an earlier piece of a reduction, no other starts beside that one. */
export function holdBackFor(node: Address, waiting: number): void {
  Node.concurrency[node] = waiting * Node.eachBytes[node] > aheadBytes() ? 1 : UNBOUNDED;
  markDirty(node);
}
