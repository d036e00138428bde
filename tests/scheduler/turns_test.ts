/**
 * What a stalled batch hands back starts before anything that arrived later, so a body may wait for an earlier one's.
 */

import { assertEquals } from "@std/assert";
import { FunctionNode, makeEdge, parallelFor, unlimited } from "@millrace/flow";
import { Job, jobsOf } from "../../src/engine/jobs.ts";
import { locked } from "../../src/memory/lock.ts";
import { workers } from "../../src/scheduler/worker.ts";
import { blockIfNegative, same } from "../graph/bodies.ts";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { collect, queueInto, range, sorted } from "../support/graphs.ts";
import { suite, type Test } from "../support/harness.ts";
import { eventually } from "../support/waits.ts";
import { messageInTurn, STRIDE, takeTurn, type Turnstile } from "./bodies.ts";

const STALLS = 12;
const COUNT = STALLS * STRIDE;

/** Resolves once `least` jobs are at work, and none has anything left to hand back. */
function preempted(least: number): Promise<void> {
  return eventually(() =>
    locked(() => {
      const jobs = [...workers()].flatMap(jobsOf);
      return jobs.length >= least && jobs.every((job) => Job.stallChecks[job] === 0 || Job.isPreempted[job] === 1);
    })
  );
}

async function stallAndRelease({ held }: Turnstile): Promise<void> {
  for (let stall = 1; stall <= STALLS; stall++) {
    await reaches(held.entered, stall);
    await preempted(1);
    open(held, 1);
  }
}

suite("After batches have stalled", (define) => {
  const test: Test = (title, run) => define(title, run, { batchSize: 7, minThreads: 2 });

  for (const concurrency of [2, unlimited]) {
    for (const options of [{}, { ordered: true }, { retries: 1 }, { ordered: true, retries: 1 }]) {
      test(`a node of concurrency ${concurrency} with ${JSON.stringify(options)} starts the oldest`, async (g) => {
        const tried = options.retries ? new Uint8Array(new SharedArrayBuffer(COUNT)) : undefined;
        const data = { turn: counter(), held: gate(), tried };
        const node = new FunctionNode(g, concurrency, messageInTurn, { ...options, data });
        // It would mistake a message's turn for a position of its own.
        const next = new FunctionNode(g, unlimited, same, { ordered: true });
        makeEdge(node, next);
        const seen = collect(g, next);
        queueInto(g, node, range(COUNT));
        await stallAndRelease(data);
        await g.waitForAll();
        assertEquals(options.ordered ? seen : sorted(seen), range(COUNT));
      });
    }
  }

  test("a loop starts the lowest index", async () => {
    const data = { turn: counter(), held: gate() };
    await Promise.all([parallelFor(0, COUNT, takeTurn, { data }), stallAndRelease(data)]);
    assertEquals(valueOf(data.turn), COUNT);
  });

  test("a call that was handed back can be aborted", async (g) => {
    const inputs = range(30).map((n) => -1 - n);
    for (let round = 0; round < STALLS; round++) {
      const data = { ran: counter(), gate: gate() };
      const node = new FunctionNode(g, 2, blockIfNegative, { data });
      const stoppers = inputs.map(() => new AbortController());
      const calls = inputs.map((n, at) => g.call(node, n, node, { signal: stoppers[at].signal }).catch(() => []));
      await preempted(2);
      const isKept = (at: number): boolean => at % 3 !== round % 3;
      stoppers.forEach((stopper, at) => isKept(at) || stopper.abort());
      open(data.gate);
      assertEquals((await Promise.all(calls)).flat(), inputs.filter((_, at) => isKept(at)));
      await g.waitForAll();
    }
  });
});
