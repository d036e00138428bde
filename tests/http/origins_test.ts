/** Requests are handed over in process, so these origins are only text. */

import { assertEquals, assertThrows } from "@std/assert";
import { type Graph, QueueNode } from "@millrace/flow";
import { type AppOptions, createApp } from "@millrace/flow/http";
import { Hono, type MiddlewareHandler } from "hono";
import { cors } from "hono/cors";
import { assertProblem, withoutThreads } from "./client.ts";

type Headers = Record<string, string>;

const OTHER = "https://other.example";
const PUBLIC = "http://flow.example:8080";
const CROSS = { origin: OTHER, "sec-fetch-site": "cross-site" };
const ROUTES = ["inputs/box", "calls/box", "outputs/box/take", "cancel", "reset"];

const test = withoutThreads();

function setUp(graph: Graph, options: Partial<AppOptions> = {}, middleware: MiddlewareHandler = (_, next) => next()) {
  const box = new QueueNode<unknown>(graph);
  const g = { graph, inputs: { box: { node: box } }, calls: { box: { entry: box } }, outputs: { box } };
  const host = new Hono().use(middleware).route("/", createApp({ auth: "none", graphs: { g }, ...options }));
  const post = async (route: string, headers: Headers): Promise<Response> =>
    await host.request(`http://localhost/graphs/g/${route}`, {
      method: "POST",
      headers: { "content-type": "application/json", ...headers },
      body: "1",
    });
  const served = async (headers: Headers): Promise<string[]> => {
    const routes: string[] = [];
    for (const route of ROUTES) {
      const { ok, status } = await post(route, headers);
      if (ok) routes.push(route);
      else assertEquals(status, 403);
    }
    return routes;
  };
  return { box, post, served };
}

test("another site changes nothing, by any route", async (g) => {
  const { box, post } = setUp(g);
  box.tryPut("kept");
  const before = g.snapshot();
  const senders: Headers[] = [
    CROSS,
    { origin: "http://localhost:3000", "sec-fetch-site": "same-site" },
    { origin: "https://localhost", "sec-fetch-site": "cross-site" },
    { "sec-fetch-site": "cross-site" },
    { origin: OTHER },
    { origin: "null" },
    { origin: "http://localhost:3000" },
    { origin: OTHER, "x-forwarded-host": "flow.example" },
  ];
  for (const headers of senders) {
    for (const route of ROUTES) await assertProblem(post(route, headers), 403, /may change nothing.*origins/);
  }
  assertEquals([g.snapshot(), g.isCancelled], [before, false]);
});

test("clients that are no browser and the app's own site are served, behind a proxy too", async (g) => {
  const { served } = setUp(g, { origins: [] });
  const senders: Headers[] = [
    {},
    { origin: "http://localhost" },
    { origin: "https://flow.example", "sec-fetch-site": "same-origin" },
    { origin: PUBLIC, host: "flow.example:8080" },
    { origin: PUBLIC, "x-forwarded-host": "flow.example:8080, inner" },
    { origin: PUBLIC, forwarded: 'proto=http;host="flow.example:8080"' },
    { origin: PUBLIC, "x-millrace-page": "1" },
  ];
  for (const headers of senders) assertEquals(await served(headers), ROUTES, JSON.stringify(headers));
});

test("origins lets in exactly those that it lists, whatever cors says", async (g) => {
  const { served } = setUp(g, { origins: ["HTTPS://Other.example:443/"] }, cors());
  assertEquals(await served(CROSS), ROUTES);
  assertEquals(await served({ ...CROSS, origin: `${OTHER}:8443` }), []);
  assertEquals(await served({ origin: PUBLIC, "x-millrace-page": "1", "x-forwarded-host": "flow.example:8080" }), []);
});

test("without origins, those that the host's cors names are let in", async (g) => {
  const { served } = setUp(g, {}, cors({ origin: OTHER }));
  assertEquals(await served(CROSS), ROUTES);
  assertEquals(await served({ ...CROSS, origin: PUBLIC }), []);
});

test("cors for everybody opens calls and inputs, and the rest only to holders of a token", async (g) => {
  assertEquals(await setUp(g, {}, cors()).served(CROSS), ["inputs/box", "calls/box"]);
  assertEquals(
    await setUp(g, { auth: { token: "t" } }, cors()).served({ ...CROSS, authorization: "Bearer t" }),
    ROUTES,
  );
});

test("origins must be origins", (g) => {
  assertThrows(() => setUp(g, { origins: OTHER as never }), Error, "origins must be an array");
  for (const origin of ["other.example", "localhost:3000", `${OTHER}/page`, "*", "https://*.example", "null"]) {
    assertThrows(() => setUp(g, { origins: [origin] }), Error, "a scheme and a host");
  }
});
