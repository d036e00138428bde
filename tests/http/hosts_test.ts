/** The app as a part of another: under its prefixes, and behind its middleware. */

import { AsyncLocalStorage } from "node:async_hooks";
import { assert, assertEquals, assertFalse, assertMatch, assertStringIncludes } from "@std/assert";
import { FunctionNode, type Graph, QueueNode, serial, unlimited } from "@millrace/flow";
import { type AppOptions, createApp } from "@millrace/flow/http";
import { type Context, Hono, type MiddlewareHandler } from "hono";
import { compress } from "hono/compress";
import { cors } from "hono/cors";
import { etag } from "hono/etag";
import { logger } from "hono/logger";
import { timeout } from "hono/timeout";
import { Hono as TinyHono } from "hono/tiny";
import { range } from "../support/graphs.ts";
import { assertProblem, BYTES, type Client, NDJSON, outcome, serving, withoutThreads } from "./client.ts";

const NAME = "a/b 100% %41 é";
const CALL = "/graphs/g/calls/echo";
const INPUT = "/graphs/g/inputs/box";

const test = withoutThreads();

function appOf(graph: Graph, options: Partial<AppOptions> = {}): Hono {
  const echo = new FunctionNode(graph, unlimited, (message: unknown) => message);
  const box = new QueueNode<unknown>(graph);
  const call = { entry: echo, exit: echo };
  const g = { graph, calls: { echo: call, [NAME]: call }, inputs: { box: { node: box } }, outputs: { box } };
  return createApp({ auth: "none", graphs: { g, [NAME]: g }, ...options });
}

function behind(middleware: MiddlewareHandler, app: Hono): Hono {
  return new Hono().use(middleware).route("/", app);
}

function afterReading(read: (c: Context) => Promise<unknown>, app: Hono): Hono {
  return behind((c, next) => read(c).then(next), app);
}

async function useEveryRoute(client: Client, prefix = ""): Promise<void> {
  const graph = `${prefix}/graphs/g`;
  const name = encodeURIComponent(NAME);
  const long = "mill".repeat(1000);
  assertEquals(await outcome(client.post(`${prefix}/graphs/${name}/calls/${name}`, long)), [200, { results: [long] }]);
  await assertProblem(client.post(`${graph}/calls/other`, 1), 404, /no call named "other"/);
  assertEquals(await outcome(client.send(`${graph}/inputs/box`, "1\n2\n", NDJSON)), [202, { accepted: 2 }]);
  assertEquals(await outcome(client.post(`${graph}/outputs/box/take`)), [200, { value: 1 }]);
  for (const verb of ["cancel", "reset"]) assertEquals((await outcome(client.post(`${graph}/${verb}`)))[0], 204);
  const texts = { "": "<svg", "/": "<svg", "/metrics": "# HELP", "/graphs/g": "edges", "/graphs/g/view": "targets" };
  for (const [path, text] of Object.entries(texts)) {
    assertStringIncludes(await (await client.get(prefix + path)).text(), text, path);
  }
  const document = await client.get(`${prefix}/openapi.json`);
  const { servers } = JSON.parse(await document.text());
  assertEquals(new URL(servers[0].url, document.url).pathname.replace(/\/$/, ""), prefix);
  const events = (await client.get(`${graph}/events`)).body!.getReader();
  assertMatch(new TextDecoder().decode((await events.read()).value), /^data: \{"nodes"/);
  await events.cancel();
}

const PREFIXES = {
  "/t/:g/:name": "/t/graphs/echo",
  "/:millraceGraph/:millraceName": "/g/echo",
  "/v/:id{[0-9]+}": "/v/12",
  "/any/*/flow": "/any/thing/flow",
  "/t/:tenant": "/t/caf%C3%A9%2F%25",
  "/graphs/g/calls": "/graphs/g/calls",
};

for (const [pattern, prefix] of Object.entries(PREFIXES)) {
  test(`every route works under ${pattern}`, (g) =>
    serving(new Hono().route(pattern, appOf(g)), (client) => useEveryRoute(client, prefix)));
}

const HOSTS: Record<string, (app: Hono) => Hono> = {
  "nested hosts": (app) => new Hono().basePath("/a").route("/", new Hono().route("/:name", app)),
  "a host that ignores trailing slashes": (app) => new Hono({ strict: false }).route("/a/:name", app),
  "the tiny router": (app) => new TinyHono().route("/a/:name", app),
  "a host that cuts the prefix off": (app) =>
    new Hono().all("/a/b/*", (c) => app.fetch(new Request(c.req.url.replace(/\/a\/b\/?/, "/"), c.req.raw))),
};

for (const [name, hostOf] of Object.entries(HOSTS)) {
  test(`every route works under ${name}`, (g) => serving(hostOf(appOf(g)), (client) => useEveryRoute(client, "/a/b")));
}

const MIDDLEWARE = {
  etag: etag(),
  compress: compress(),
  cors: cors(),
  timeout: timeout(20_000),
  logger: logger(() => {}),
};

for (const [name, middleware] of Object.entries(MIDDLEWARE)) {
  test(`every route works behind ${name}`, (g) => serving(behind(middleware, appOf(g)), useEveryRoute));
}

test("every route works behind all of them", (g) =>
  serving(new Hono().use(...Object.values(MIDDLEWARE)).route("/", appOf(g)), useEveryRoute));

test("a call is aborted once the host's timeout has answered for it", (graph) => {
  const aborted = Promise.withResolvers<unknown>();
  const entry = new FunctionNode(graph, serial, (_: unknown, { signal }) => {
    signal.addEventListener("abort", aborted.resolve);
    return aborted.promise;
  });
  const app = createApp({ auth: "none", timeout: Infinity, graphs: { g: { graph, calls: { echo: { entry } } } } });
  return serving(behind(timeout(300), app), async (client) => {
    const response = await client.post(CALL, 1);
    assertEquals([response.status, await response.text()], [504, "Gateway Timeout"]);
    await aborted.promise;
    assertFalse(graph.isCancelled);
  });
});

for (const form of ["json", "text", "arrayBuffer", "blob"] as const) {
  test(`messages and limits are the same after c.req.${form}()`, (g) =>
    serving(afterReading((c) => c.req[form](), appOf(g, { maxBodyBytes: 30 })), async (client) => {
      assertEquals(await outcome(client.post(CALL, "é \ufffd")), [200, { results: ["é \ufffd"] }]);
      assertEquals(await outcome(client.post(INPUT, 1)), [202, { accepted: 1 }]);
      assertEquals(await outcome(client.send(INPUT, "1\n", NDJSON)), [202, { accepted: 1 }]);
      await assertProblem(client.send(CALL, "9007199254740993"), 400, /rounded/);
      for (const [text, status] of [["mill", 200], ["mill".repeat(10), 413]] as const) {
        const upload = client.upload(CALL);
        await upload.end(JSON.stringify(text));
        assertEquals((await upload.answer).status, status);
      }
    }));
}

const LATIN = { "content-type": "application/json; charset=windows-1252" };
const EURO = Uint8Array.of(0x22, 0x80, 0x22);

test("any bytes survive middleware that reads them as bytes", (g) =>
  serving(afterReading((c) => c.req.arrayBuffer().then(() => c.req.text()), appOf(g)), async (client) => {
    assertEquals(await outcome(client.send(CALL, EURO, LATIN)), [200, { results: ["€"] }]);
    const response = await client.send(CALL, EURO, { "content-type": BYTES, accept: BYTES });
    assertEquals(new Uint8Array(await response.arrayBuffer()), EURO);
  }));

test("what middleware has spoilt by reading it as text is refused", (g) =>
  serving(afterReading((c) => c.req.text(), appOf(g, { onError() {} })), async (client) => {
    await assertProblem(client.send(CALL, EURO), 400, /not valid UTF-8.*c\.req\.arrayBuffer/);
    const marked = Uint8Array.of(0xef, 0xbb, 0xbf, 0x31);
    const whole = await client.send(CALL, marked, { "content-type": BYTES, accept: BYTES });
    assertEquals(new Uint8Array(await whole.arrayBuffer()), marked);
    // Hono 5 keeps the bytes of what is not labelled as text.
    const [status, body] = await outcome(client.send(CALL, EURO, { "content-type": BYTES }));
    assertMatch(JSON.stringify(body), status === 200 ? /"IoAi"/ : /spoils bytes/);
  }));

test("a body that middleware has used up is blamed on it", (g) => {
  const errors: unknown[] = [];
  const app = appOf(g, { onError: (error) => errors.push(error) });
  return serving(afterReading((c) => c.req.raw.text(), app), async (client) => {
    await assertProblem(client.post(CALL, 1), 500, /used up the body/);
    await assertProblem(client.send(INPUT, "1\n", NDJSON), 500, /used up the body/);
    assertEquals(errors.length, 2);
    assert(errors.every((error) => error instanceof Error));
  });
});

test("closures run in the async context of their own request", async (graph) => {
  const user = new AsyncLocalStorage<string>();
  const entry = new FunctionNode(graph, serial, async (_: unknown) => (await null, user.getStore()));
  const app = createApp({ auth: "none", graphs: { g: { graph, calls: { echo: { entry, exit: entry } } } } });
  const host = behind((c, next) => user.run(c.req.header("x-user")!, next), app);
  const users = range(20).map(String);
  // In process, so that they all start in one turn.
  const answers = users.map(async (name) => {
    const headers = { "content-type": "application/json", "x-user": name };
    return await (await host.request(CALL, { method: "POST", headers, body: "1" })).json();
  });
  assertEquals(await Promise.all(answers), users.map((name) => ({ results: [name] })));
});
