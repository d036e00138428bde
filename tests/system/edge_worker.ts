/** The worker that edge_test.ts bundles for workerd. Its graph is made once, and shared by all requests. */

import { type BodyContext, FunctionNode, Graph, makeEdge, maxConcurrency, QueueNode } from "@millrace/flow";
import { flow, parallelMap, range, run, serial, threaded, unlimited } from "@millrace/flow";
import { createApp } from "@millrace/flow/http";
import { Hono } from "hono";
import { z } from "zod";

const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

const measure = threaded(import.meta, (word: string) => {
  if (word === "boom") throw new Error("No such word");
  return word.length;
});

async function nap(ms: number): Promise<number> {
  await sleep(ms);
  return ms;
}

const counts = { started: 0, aborted: 0 };

async function endless(_: unknown, { signal }: BodyContext): Promise<never> {
  counts.started++;
  await new Promise((resolve) => signal.addEventListener("abort", resolve));
  counts.aborted++;
  throw signal.reason;
}

const graph = new Graph({ onError() {} });
const lengths = new FunctionNode(graph, unlimited, measure);
const overlapping = new FunctionNode(graph, unlimited, nap);
const inLine = new FunctionNode(graph, serial, nap, { capacity: 64 });
const stuck = new FunctionNode(graph, unlimited, endless);
const done = new QueueNode<number>(graph);
makeEdge(inLine, done);
// A long series of turns, so that the owner's loop must go on from a timer.
const countdown = new FunctionNode(graph, serial, async (n: number) => {
  await Promise.resolve();
  if (n > 0) countdown.tryPut(n - 1);
  else done.tryPut(0);
});

const app = createApp({
  auth: "none",
  onError() {},
  graphs: {
    g: {
      graph,
      inputs: { inLine: { node: inLine, schema: z.number() }, countdown: { node: countdown, schema: z.number() } },
      calls: {
        measure: { entry: lengths, exit: lengths, schema: z.string() },
        overlapping: { entry: overlapping, exit: overlapping },
        inLine: { entry: inLine, exit: inLine },
        stuck: { entry: stuck },
        hurried: { entry: stuck, timeout: 50 },
      },
      outputs: { done },
    },
  },
});

export default new Hono()
  .get("/host", (c) => c.json({ concurrency: maxConcurrency(), process: "process" in globalThis }))
  .get("/flow", async (c) => {
    const words = flow(range(1, 3001)).map((n) => "x".repeat(n % 4));
    const sum = await words.map(measure).batch(100, { within: 5 }).flatMap((batch) => batch).fold(0, (a, b) => a + b);
    return c.json([sum, await run(measure, "mill"), await parallelMap([1, 2], nap, { concurrency: 2 })]);
  })
  .get("/counts", (c) => c.json(counts))
  .post("/careless", async (c) => {
    countdown.tryPut(5000);
    // Uses up the loop's slice, so that its next turn is on this request's timer when the request ends.
    for (let turn = 0; turn < 20_000; turn++) await Promise.resolve();
    return c.json(inLine.tryPut(200));
  })
  .route("/", app);
