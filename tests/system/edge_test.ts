import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { describe, it } from "node:test";
import { assertEquals, assertStringIncludes } from "@std/assert";
import { build } from "esbuild";
import { root } from "../../scripts/paths.js";
import { assertProblem, Client, NDJSON, outcome } from "../http/client.ts";
import { range } from "../support/graphs.ts";
import { withTimeout } from "../support/harness.ts";

// Node compatibility is on by default at later dates.
const CONFIG = `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [(name = "main", worker = (
    modules = [(name = "worker.js", esModule = embed "worker.js")],
    compatibilityDate = "2025-09-01",
    compatibilityFlags = ["enable_request_signal"],
  ))],
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
);`;

async function bundle(hono: string): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [join(root, "tests/system/edge_worker.ts")],
    absWorkingDir: root,
    alias: { hono },
    bundle: true,
    format: "esm",
    target: "es2022",
    minify: true,
    keepNames: true,
    write: false,
  });
  return outputFiles[0].text;
}

/** Runs against a new workerd, which must have nothing to complain of. */
async function inWorkerd(code: string, run: (client: Client) => Promise<void>): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "millrace-edge-"));
  writeFileSync(join(folder, "worker.js"), code);
  writeFileSync(join(folder, "config.capnp"), CONFIG);
  const args = ["serve", "config.capnp", "--verbose", "--control-fd=3"];
  const child = spawn(join(root, "node_modules/.bin/workerd"), args, {
    cwd: folder,
    stdio: [0, "pipe", "pipe", "pipe"],
  });
  const closed = once(child, "close");
  let log = "";
  for (const stream of [child.stdout!, child.stderr!]) stream.on("data", (text) => log += text);
  try {
    const listening = once(createInterface({ input: child.stdio[3] as Readable }), "line");
    const [line] = await Promise.race([listening, closed.then(() => Promise.reject(new Error("workerd ended")))]);
    await withTimeout(run(new Client(JSON.parse(line).port)), 40_000);
  } catch (cause) {
    throw new Error(`workerd's log: ${log}`, { cause });
  } finally {
    child.kill("SIGKILL");
    await closed;
    rmSync(folder, { recursive: true });
  }
  assertEquals(log.match(/.*(uncaught|different request|hung|warning).*/i)?.[0], undefined);
}

function call(client: Client, name: string, message: unknown): Promise<[number, unknown]> {
  return outcome(client.post(`/graphs/g/calls/${name}`, message));
}

/** Asks through routes that give the graph no turn. */
async function until(client: Client, path: string, text: string): Promise<void> {
  while (!(await (await client.get(path)).text()).includes(text));
}

for (const hono of ["hono", "hono5"]) {
  const code = await bundle(hono);
  const test = (name: string, run: (client: Client) => Promise<void>): void =>
    void it(name, () => inWorkerd(code, run));

  describe(`createApp in workerd, on ${hono}`, () => {
    test("serves calls with no threads and no Node compatibility", async (client) => {
      assertEquals(await outcome(client.get("/host")), [200, { concurrency: 1, process: false }]);
      assertEquals(await call(client, "measure", "mill"), [200, { results: [4] }]);
      await assertProblem(client.post("/graphs/g/calls/measure", "boom"), 500, /No such word/);
      await assertProblem(client.post("/graphs/g/calls/measure", 1), 422, /string/);
      const pages = { "/": "<svg", "/openapi.json": "3.1.0", "/metrics": "millrace", "/graphs/g/view": '"width"' };
      for (const [path, text] of Object.entries(pages)) {
        assertStringIncludes(await (await client.get(path)).text(), text);
      }
      let events = "";
      for await (const text of (await client.get("/graphs/g/events")).body!.pipeThrough(new TextDecoderStream())) {
        if ((events += text).split("\n\n").length > 2) break;
      }
      assertStringIncludes(events, '"failed":1');
    });

    test("runs flows for concurrent requests", async (client) => {
      const answers = await Promise.all(range(8).map(() => outcome(client.get("/flow"))));
      assertEquals(answers, range(8).map(() => [200, [4500, 4, [1, 2]]]));
    });

    test("answers a thousand calls from concurrent clients", async (client) => {
      await Promise.all(
        range(20).map(async (size) => {
          for (const _ of range(50)) {
            assertEquals(await call(client, "measure", "x".repeat(size)), [200, { results: [size] }]);
          }
        }),
      );
    });

    for (const name of ["overlapping", "inLine"]) {
      test(`answers ${name} calls whose bodies outlast other requests`, async (client) => {
        const naps = range(60).map((n) => n * 7 % 11);
        const answers = await Promise.all(naps.map((ms) => call(client, name, ms)));
        assertEquals(answers, naps.map((ms) => [200, { results: [ms] }]));
      });
    }

    test("runs messages after their 202", async (client) => {
      assertEquals((await outcome(client.post("/graphs/g/inputs/inLine", 50)))[0], 202);
      assertEquals((await outcome(client.post("/graphs/g/inputs/countdown", 5000)))[0], 202);
      const upload = client.send("/graphs/g/inputs/inLine", "1\n".repeat(100), NDJSON);
      assertEquals(await outcome(upload), [202, { accepted: 100 }]);
      await until(client, "/graphs/g", '"queued":102');
      assertEquals((await outcome(client.post("/graphs/g/outputs/done/take")))[0], 200);
    });

    test("starts no body in a request that only reads the counters", async (client) => {
      assertEquals(await outcome(client.post("/careless")), [200, true]);
      for (const _ of range(5)) await outcome(client.get("/graphs/g"));
      assertEquals(await call(client, "inLine", 1), [200, { results: [1] }]);
    });

    test("loses no message that arrives just as the graph falls idle", async (client) => {
      await Promise.all(
        range(3).map(async (sender) => {
          for (const round of range(60)) {
            await outcome(client.post("/graphs/g/inputs/countdown", (7 * round + sender) % 40));
            await outcome(client.post("/graphs/g/inputs/inLine", 1));
            assertEquals(await call(client, "inLine", round % 2), [200, { results: [round % 2] }]);
          }
        }),
      );
      await until(client, "/graphs/g", '"queued":360');
    });

    test("aborts a call at its deadline, and one whose client goes away", async (client) => {
      await assertProblem(client.post("/graphs/g/calls/hurried", 1), 504, /50 ms/);
      await until(client, "/counts", '"aborted":1');
      const leaver = client.upload("/graphs/g/calls/stuck");
      await leaver.end("1");
      await until(client, "/counts", '"started":2');
      leaver.socket.resetAndDestroy();
      await until(client, "/counts", '"aborted":2');
      await until(client, "/metrics", 'in_flight{graph="g"} 0');
      assertEquals(await call(client, "measure", "mill"), [200, { results: [4] }]);
    });

    test("serves those in line behind a client that goes away", async (client) => {
      const leaver = client.upload("/graphs/g/calls/inLine");
      await leaver.end("300");
      await until(client, "/graphs/g", '"running":1');
      const next = call(client, "inLine", 1);
      leaver.socket.resetAndDestroy();
      assertEquals(await next, [200, { results: [1] }]);
    });

    test("survives a request of the host's that puts a message and does not wait", async (client) => {
      assertEquals(await outcome(client.post("/careless")), [200, true]);
      assertEquals(await call(client, "measure", "mill"), [200, { results: [4] }]);
    });

    test("lets one request reset the calls of others", async (client) => {
      const calls = range(3).map(() => assertProblem(client.post("/graphs/g/calls/stuck", 1), 503, /cancelled/));
      await until(client, "/counts", '"started":3');
      assertEquals(await outcome(client.post("/graphs/g/reset")), [204, undefined]);
      await Promise.all(calls);
      assertEquals(await outcome(client.get("/counts")), [200, { started: 3, aborted: 3 }]);
      assertEquals(await call(client, "measure", "mill"), [200, { results: [4] }]);
    });
  });
}
