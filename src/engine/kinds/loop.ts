/**
 * `parallelFor` and `parallelReduce`. A loop has `count` units, each a grain of indices. A message holds the number of a
 * unit, and stands for `Message.units` of them, or with 0 for all from there on. Each job carves its piece off the front.
 */

import { Message } from "../../memory/message.ts";
import { Queue } from "../../memory/queue.ts";
import { type Address, struct, wide } from "../../memory/struct.ts";
import { storeReference } from "../../memory/values.ts";
import { here } from "../../scheduler/seat.ts";
import { touch } from "../activity.ts";
import { type BodyProtocol, bodyProtocol } from "../body_node/protocol.ts";
import { Body, type Pieces } from "../body_node/record.ts";
import { lodgeFirst } from "../boxes.ts";
import { isFlight, Job } from "../jobs.ts";
import { Node, UNBOUNDED } from "../records.ts";
import { patrolJob } from "../runs.ts";
import { aheadBytes, learnFromRun, pieceSize, RUN_BYTES, runSize } from "../sizing.ts";

export const Loop = struct({
  body: Body,
  count: "float",
  /** For a reduction without a grain, whose body takes a piece whole: the most units in one. Otherwise 0. */
  mostPerPiece: "float",
  /** For such a reduction too: what a unit took in the quicker of the last two pieces, and the quickest piece of all. */
  eachMs: "float",
  leastMs: "float",
});

const MOST_UNITS = 2 ** 30;

const pieces: Pieces = {
  carve(job) {
    const node = Job.node[job];
    const message = Queue.head[job + Job.messages];
    const from = Message.number[wide(message)];
    const left = Message.units[message] || Loop.count[wide(node)] - from;
    const units = Math.min(MOST_UNITS, left, sizeFor(node, from, left));
    if (units < left) leaveOver(node, from + units, Message.units[message] && left - units);
    Job.units[job] = Message.units[message] = units;
    if (units > 1) patrolJob(job);
  },

  conclude(job) {
    const node = Job.node[job];
    const message = Queue.head[job + Job.messages];
    const [done, ms] = [Job.units[job], Job.elapsedMs[wide(job)]];
    if (done < Message.units[message]) {
      leaveOver(node, Message.number[wide(message)] + done, Message.units[message] - done);
    }
    Message.units[message] = 0;
    if (Loop.mostPerPiece[wide(node)] > 0 && !isFlight(job, here)) {
      Loop.eachMs[wide(node)] = Math.min(ms / done, Node.eachMs[wide(node)] || Infinity);
      Loop.leastMs[wide(node)] = Math.min(ms, Loop.leastMs[wide(node)] || Infinity);
    }
    learnFromRun(node, done, ms, MOST_UNITS);
  },
};

function sizeFor(node: Address, from: number, left: number): number {
  const at = wide(node);
  if (Loop.mostPerPiece[at] === 0) return Node.eachBytes[node] > RUN_BYTES ? 1 : runSize(node, left, Infinity);
  return pieceSize(node, from, Loop.mostPerPiece[at], Loop.eachMs[at], Loop.leastMs[at]);
}

function leaveOver(node: Address, from: number, units: number): void {
  const message = storeReference(from);
  Message.units[message] = units;
  Node.received[wide(node)]++;
  lodgeFirst(node, Node.inbox, message);
}

export const forProtocol: BodyProtocol = bodyProtocol({ kind: "parallelFor", returns: false, pieces });
export const reduceProtocol: BodyProtocol = bodyProtocol({ kind: "parallelReduce", returns: true, pieces });

/** While large results wait for an earlier piece of a reduction, no other starts beside that one. */
export function holdBackFor(node: Address, waiting: number): void {
  Node.concurrency[node] = waiting * Node.eachBytes[node] > aheadBytes() ? 1 : UNBOUNDED;
  touch(node);
}
