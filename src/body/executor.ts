/** How any thread takes work: commit the last job and claim the next in one section, then run it outside. */

import { takeReadied } from "../engine/activity.ts";
import { bypasses, chooseNode, claimNode } from "../engine/choosing.ts";
import { jobProtocolOf } from "../engine/jobs.ts";
import { GraphRecord, Node, queued } from "../engine/records.ts";
import { hasInline, settle } from "../engine/settling.ts";
import { flushCache } from "../memory/cache.ts";
import type { Address } from "../memory/struct.ts";
import { isMain } from "../scheduler/seat.ts";
import type { Pause } from "../scheduler/work.ts";
import { lastTick, tick } from "./runners.ts";
import { enter, leave, run } from "./section.ts";

/** A stream is puts this close together, met in rounds this short, with less than this backlog. */
const STREAM = { putMs: 0.002, roundMs: 0.03, backlog: 256 };

/** The graph that this thread last took a job from, its count of puts then, and the time. */
const lastRound = { graph: 0, puts: 0, at: -Infinity };

export function drain(deadline: number): Pause {
  tick();
  for (let job = 0, pause: Pause | void = undefined;;) {
    enter();
    takeReadied();
    if (job !== 0) jobProtocolOf(job).commit(job);
    settle();
    if (lastTick > deadline) pause ??= "late";
    const inlines = hasInline();
    const node = pause !== undefined || inlines ? 0 : chooseNode();
    if (node !== 0 && bypasses === 0 && !isMain && isOutrunningOwner(node)) pause = "early";
    job = node === 0 || pause !== undefined ? 0 : claimNode(node);
    // An idle thread's stock would pin pages that a large message needs.
    if (node === 0 && !inlines) flushCache();
    leave();

    if (job !== 0) pause = run(job);
    else if (pause !== undefined) return pause;
    else if (node === 0 && !inlines) return "empty";
    else tick();
  }
}

/**
 * A thread that keeps up with a stream of puts takes a few messages at a time, and spends both threads' time on the lock
 * and on each other's cache lines. It does better to stand back until a batch has gathered.
 */
function isOutrunningOwner(node: Address): boolean {
  const graph = Node.graph[node];
  const puts = GraphRecord.puts[graph] - lastRound.puts | 0;
  const ms = lastTick - lastRound.at;
  lastRound.puts = GraphRecord.puts[graph];
  lastRound.at = lastTick;
  const isSameGraph = lastRound.graph === graph;
  lastRound.graph = graph;
  return isSameGraph && ms < STREAM.roundMs && puts >= 2 && ms < puts * STREAM.putMs &&
    GraphRecord.bounded[graph] === 0 &&
    queued(node) < STREAM.backlog;
}
