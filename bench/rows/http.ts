/** A graph behind HTTP, on loopback. The server is the side's process, and the load comes from another. */
import { deepStrictEqual, ok } from "node:assert";
import { execFile } from "node:child_process";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { configure, FunctionNode, Graph, shutdown, unlimited } from "@millrace/flow";
import { createApp } from "@millrace/flow/http";
import { Hono } from "hono";
import { z } from "zod";
import { runCommand } from "../../scripts/runtimes.ts";
import { listen } from "../../tests/http/listen.ts";
import * as bodies from "../bodies/numbers.ts";
import { stepsFor } from "../harness/calibration.ts";
import { type Reading, type Row, type Side, threads, type Trial } from "../harness/row.ts";
import { cpuMs } from "../harness/sample.ts";
import type { Load, Report } from "../http/load.ts";
import * as work from "../workloads.ts";

type Work = "addOne" | "churn";

interface Scenario {
  readonly work: Work;
  readonly load: Pick<Load, "connections" | "ms" | "rate" | "probe">;
  /** Every status that must occur, and no other may. */
  readonly statuses: readonly string[];
  read(report: Report, server: { cpuMs: number; peakMiB: number }): Reading;
}

const PATH = "/graphs/g/calls/c";
const HEAVY_MS = 5;
const CONNECTIONS = 64;
const loader = fileURLToPath(new URL("../http/load.ts", import.meta.url));

function flowApp(name: Work, capacity?: number): Hono {
  configure({ threads });
  const graph = new Graph();
  const node = new FunctionNode(graph, unlimited, bodies[name], { capacity });
  const calls = { c: { entry: node, exit: node, schema: z.number() } };
  return createApp({ auth: "none", graphs: { g: { graph, calls } } });
}

function bareApp(name: Work): Hono {
  return new Hono()
    .get("/graphs", (c) => c.json(["g"]))
    .post("/graphs/:g/calls/:name", async (c) => c.json({ results: [work[name](await c.req.json())] }));
}

function side(name: string, appOf: (work: Work) => Hono, scenario: Scenario): Side {
  async function open(): Promise<Trial> {
    const { port, close } = await listen(appOf(scenario.work).fetch);
    const message = stepsFor(1000 * HEAVY_MS);
    const expected = JSON.stringify({ results: [work[scenario.work](message)] });
    const load: Load = { ...scenario.load, port, path: PATH, body: String(message), expected };
    const [program, ...args] = runCommand("node", loader, JSON.stringify(load));
    let report: Report;
    return {
      async run(): Promise<Reading> {
        const cpuBefore = cpuMs();
        let peak = 0;
        const sampler = setInterval(() => peak = Math.max(peak, process.memoryUsage.rss()), 100);
        const { stdout } = await promisify(execFile)(program, args).finally(() => clearInterval(sampler));
        report = JSON.parse(stdout);
        return scenario.read(report, { cpuMs: cpuMs() - cpuBefore, peakMiB: peak / 2 ** 20 });
      },
      check: () => deepStrictEqual(Object.keys(report.statuses), scenario.statuses),
      close: () => close().then(shutdown),
    };
  }
  return { name, operations: 1, open };
}

const throughput: Scenario = {
  work: "addOne",
  load: { connections: CONNECTIONS, ms: 1500 },
  statuses: ["200"],
  read: ({ ms, statuses }, server) => ({ cost: ms / statuses[200], cpuMs: server.cpuMs / statuses[200] }),
};

const responsiveness: Scenario = {
  work: "churn",
  load: { connections: CONNECTIONS, ms: 3000, probe: "/graphs" },
  statuses: ["200"],
  read: ({ probeMs }) => ({ cost: probeMs.toSorted((a, b) => a - b)[Math.ceil(0.99 * probeMs.length) - 1] }),
};

function overloaded(seconds: number): Side {
  return side(`${seconds} s`, (work) => flowApp(work, 16), {
    work: "churn",
    load: { connections: 4 * CONNECTIONS, ms: 1000 * seconds, rate: 10 * threads * 1000 / HEAVY_MS },
    statuses: ["200", "429"],
    read({ statuses }, { peakMiB }): Reading {
      ok(statuses[429] >= 8 * statuses[200], `The overload was not tenfold: ${JSON.stringify(statuses)}`);
      return { cost: peakMiB };
    },
  });
}

export const rows: readonly Row[] = [{
  name: "http-calls",
  work: "Calls through a trivial threaded graph, on 64 connections, against a bare Hono JSON handler",
  ours: side("millrace", flowApp, throughput),
  peers: [side("bare Hono", bareApp, throughput)],
  targets: [{ speed: 0.7 }],
}, {
  name: "http-responsive",
  work: "The p99 of GET /graphs while 64 connections keep 5 ms bodies busy, against that work in the handler",
  ours: side("millrace", flowApp, responsiveness),
  peers: [side("in the handler", bareApp, responsiveness)],
  targets: [{ cost: 0.1 }],
  warmups: 1,
  rounds: 3,
}, {
  name: "http-overload",
  work: "Peak resident memory at ten times the calls that the pool can serve, by duration. The excess must get 429",
  ours: overloaded(40),
  peers: [overloaded(10)],
  targets: [{ cost: 1.1 }],
  unit: "MiB",
  // A second run in the same process would start from the first one's memory.
  warmups: 0,
  rounds: 1,
}];
