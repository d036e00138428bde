import { assert, assertEquals, assertFalse, assertObjectMatch, assertStringIncludes, assertThrows } from "@std/assert";
import { BroadcastNode, FunctionNode, Graph, makeEdge, QueueNode, serial, WriteOnceNode } from "@millrace/flow";
import { type Auth, createApp } from "@millrace/flow/http";
import { Hono } from "hono";
import { z } from "zod";
import { assertProblem, outcome, serving, withoutThreads } from "./client.ts";

const AWKWARD = 'a/b "c" \\ <i>\n\ndata: 100%';

const test = withoutThreads();

function setUp(graph: Graph, auth: Auth = "none", name = "text") {
  const lengths = new FunctionNode(graph, serial, (word: string) => word.length, { name });
  const done = new QueueNode<number>(graph, { name });
  makeEdge(lengths, done);
  const schema = z.string().min(1);
  const inputs = { words: { node: lengths, schema } };
  const calls = { [name]: { entry: lengths, exit: lengths, schema } };
  return { lengths, app: createApp({ auth, graphs: { [name]: { graph, inputs, calls, outputs: { done } } } }) };
}

test("GET /graphs gives the names, and GET /graphs/:g the snapshot", (g) =>
  serving(setUp(g).app, async (client) => {
    assertEquals(await outcome(client.get("/graphs")), [200, ["text"]]);
    assertEquals(await outcome(client.get("/graphs/text")), [200, g.snapshot()]);
  }));

test("only what is listed can be reached", (g) =>
  serving(setUp(g).app, async (client) => {
    await assertProblem(client.get("/graphs/constructor"), 404, /no graph named "constructor"/);
    await assertProblem(client.post("/graphs/text/inputs/text", "a"), 404, /no input/);
    await assertProblem(client.post("/graphs/text/calls/__proto__", "a"), 404, /no call/);
    await assertProblem(client.post("/graphs/text/outputs/words/take"), 404, /no output/);
    await assertProblem(client.get("/elsewhere"), 404, /no such route/);
    await assertProblem(client.get("/graphs/text/cancel"), 405, /takes POST/);
    assertFalse(g.isCancelled);
  }));

test("every route but the page needs the token", (g) => {
  const { app } = setUp(g, { token: "sluice" }, "secret");
  return serving(app, async (client) => {
    const paths = app.routes.filter(({ method }) => method === "ALL").map(({ path }) =>
      path.replace(/:\w+/g, "secret")
    );
    assertEquals(paths.length, 11);
    for (const path of paths) {
      await assertProblem(client.get(path), 401, /Authorization/);
      await assertProblem(client.post(path, "a"), 401, /Authorization/);
    }
    for (const authorization of ["Bearer sluic", "Bearer sluicesluice", "Bearer Sluice", "Basic sluice", "sluice"]) {
      const refusal = client.get("/graphs", { authorization });
      await assertProblem(refusal, 401, /token/);
      assertEquals((await refusal).headers.get("www-authenticate"), "Bearer");
    }
    assertEquals(await outcome(client.get("/graphs", { authorization: "bearer sluice" })), [200, ["secret"]]);
    const page = await (await client.get("/")).text();
    assertStringIncludes(page, "<!doctype html>");
    assertFalse(/secret|sluice|https?:/.test(page));
  });
});

test("the app works under a prefix, and leaves its host's routes and headers alone", (g) => {
  const host = new Hono()
    .use((c, next) => (c.header("x-host", "yes"), next()))
    .route("/api/:tenant", setUp(g, { token: "t" }).app)
    .get("/api/acme/health", (c) => c.json("fine"));
  const auth = { authorization: "Bearer t" };
  return serving(host, async (client) => {
    const answer = client.post("/api/acme/graphs/text/calls/text", "mill", auth);
    assertEquals(await outcome(answer), [200, { results: [4] }]);
    assertEquals((await answer).headers.get("x-host"), "yes");
    await assertProblem(client.post("/api/acme/graphs/text/calls/text", 1, auth), 422, /string/);
    await assertProblem(client.get("/api/acme/graphs/other", auth), 404, /no graph/);
    assertEquals(await outcome(client.get("/api/acme/health")), [200, "fine"]);
    for (const path of ["/api/acme", "/api/acme/"]) assertStringIncludes(await (await client.get(path)).text(), "<svg");
    const [, document] = await outcome(client.get("/api/acme/openapi.json", auth));
    assertObjectMatch(document as object, { servers: [{ url: "/api/acme" }], security: [{ bearer: [] }] });
  });
});

test("events are live snapshots, in which names stay text", (g) => {
  const { app, lengths } = setUp(g, "none", AWKWARD);
  return serving(app, async (client) => {
    const response = await client.get(`/graphs/${encodeURIComponent(AWKWARD)}/events`);
    assertEquals(response.headers.get("content-type"), "text/event-stream");
    let text = "";
    lengths.tryPut("mill");
    for await (const chunk of response.body!.pipeThrough(new TextDecoderStream())) {
      if ((text += chunk).includes('"completed":1') && text.endsWith("\n\n")) break;
    }
    const events = text.trimEnd().split("\n\n").map((event) => JSON.parse(/^data: (.*)$/.exec(event)![1]));
    assertEquals(events.map(({ nodes }) => [nodes[0].name, nodes[0].completed]).at(-1), [AWKWARD, 1]);
    assertEquals([events[0].nodes[0].completed, events[0].isCancelled], [0, false]);
  });
});

test("metrics escape their labels, and tell namesakes apart", (g) =>
  serving(setUp(g, "none", AWKWARD).app, async (client) => {
    const name = encodeURIComponent(AWKWARD);
    assertEquals(await outcome(client.post(`/graphs/${name}/calls/${name}`, "mill")), [200, { results: [4] }]);
    const lines = (await (await client.get("/metrics")).text()).trimEnd().split("\n");
    for (const line of lines) {
      assert(/^# (HELP|TYPE) |^\w+\{(\w+="([^"\\]|\\["\\n])*",?)+\} [\d.e-]+$/.test(line), line);
    }
    const label = String.raw`"a/b \"c\" \\ <i>\n\ndata: 100%"`;
    assertEquals(lines.filter((line) => line.startsWith("millrace_node_completed_total")), [
      `millrace_node_completed_total{graph=${label},node=${label},id="0"} 1`,
      `millrace_node_completed_total{graph=${label},node=${label},id="1"} 0`,
    ]);
  }));

test("OpenAPI describes what clients send, from the schemas", (g) => {
  const Tree = z.object({
    get children() {
      return z.array(Tree);
    },
  });
  const node = new QueueNode<unknown>(g);
  const inputs = { tree: { node, schema: Tree }, bytes: { node, schema: z.instanceof(Uint8Array) } };
  const calls = { "a b": { entry: node, schema: z.string().max(3).transform(Number) } };
  return serving(createApp({ auth: "none", graphs: { g: { graph: g, inputs, calls } } }), async (client) => {
    const { openapi, paths, components } = JSON.parse(await (await client.get("/openapi.json")).text());
    const content = (path: string) => paths[`/graphs/g/${path}`].post.requestBody.content;
    assertEquals(openapi, "3.1.0");
    assertEquals(content("calls/a%20b"), { "application/json": { schema: { type: "string", maxLength: 3 } } });
    assert("application/octet-stream" in content("inputs/bytes"));
    const { $ref } = content("inputs/tree")["application/json"].schema;
    assertEquals(components.schemas[$ref.replace("#/components/schemas/", "")].properties.children.items, { $ref });
  });
});

test("a schema that JSON Schema cannot express spoils only its own entry", async (graph) => {
  const entry = new QueueNode<unknown>(graph);
  const loop: Record<string, unknown> = {};
  loop.self = loop;
  const awkward = [
    z.coerce.bigint().meta({ examples: [1n] }),
    z.string().meta({ loop }),
    z.tuple([z.string().meta({ id: "Twin" }), z.number().meta({ id: "Twin" })]),
    z.string().default(() => JSON.parse("")),
  ];
  for (const schema of awkward) {
    const calls = { odd: { entry, schema }, plain: { entry, schema: z.boolean() } };
    await serving(createApp({ auth: "none", graphs: { g: { graph, calls } } }), async (client) => {
      const { paths } = JSON.parse(await (await client.get("/openapi.json")).text());
      const { targets } = JSON.parse(await (await client.get("/graphs/g/view")).text());
      const [odd, plain] = Object.keys(calls).map((name) =>
        paths[`/graphs/g/calls/${name}`].post.requestBody.content["application/json"].schema
      );
      assertStringIncludes(odd.description, "cannot express");
      assertEquals(plain, { type: "boolean" });
      assertEquals([targets[0].schema, targets[1].schema], [odd, plain]);
    });
  }
});

test("missed broadcasts are in the metrics, and OpenAPI lists every counter", (g) => {
  const fan = new BroadcastNode<number>(g);
  makeEdge(fan, new QueueNode<number>(g));
  makeEdge(fan, new WriteOnceNode<number>(g, { name: "once" }));
  [1, 2, 3].forEach(fan.tryPut);
  return serving(createApp({ auth: "none", graphs: { g: { graph: g } } }), async (client) => {
    const metrics = await (await client.get("/metrics")).text();
    assertStringIncludes(metrics, 'millrace_node_missed_total{graph="g",node="once",id="2"} 2\n');
    const { paths } = JSON.parse(await (await client.get("/openapi.json")).text());
    const { nodes } = paths["/graphs/g"].get.responses[200].content["application/json"].schema.properties;
    assertEquals(nodes.items.required.toSorted(), Object.keys(g.snapshot().nodes[0]).toSorted());
  });
});

test("the view lays out cycles and double edges, and follows changes to the graph", (g) => {
  const { app, lengths } = setUp(g);
  return serving(app, async (client) => {
    const drawing = async () => JSON.parse(await (await client.get("/graphs/text/view")).text()).drawing;
    const { nodes: [first, second] } = await drawing();
    assert(first.x < second.x);
    const again = new FunctionNode(g, serial, (n: number) => n);
    for (const from of [lengths, lengths, again]) makeEdge(from, again);
    const { nodes, edges } = await drawing();
    assertEquals([nodes.length, edges.length], [3, 4]);
    assert(edges.flat().every(({ x, y }: Record<string, unknown>) => Number.isFinite(x) && Number.isFinite(y)));
    for (let count = 0; count < 400; count++) new QueueNode(g);
    assertEquals(await drawing(), null);
  });
});

test("reset answers 504 while a body will not end, and 503 once the graph is closed", (g) => {
  const [started, release] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  new FunctionNode(g, serial, () => (started.resolve(), release.promise)).tryPut(1);
  return serving(createApp({ auth: "none", timeout: 20, graphs: { g: { graph: g } } }), async (client) => {
    await started.promise;
    await assertProblem(client.post("/graphs/g/reset"), 504, /still running/);
    release.resolve();
    await g.close();
    await assertProblem(client.post("/graphs/g/reset"), 503, /cancelled/);
  });
});

test("createApp names what is wrong with its options", (graph) => {
  const node = new FunctionNode(graph, serial, (word: string) => word);
  const strict = new Graph();
  const stranger = new QueueNode<string>(strict);
  const exposing = (g: object) => ({ auth: "none", graphs: { g: { graph, ...g } } });
  const cases: [object, string][] = [
    [{ graphs: {} }, "auth must be"],
    [{ auth: { token: undefined }, graphs: {} }, "auth.token must be a string, but its type is undefined"],
    [{ auth: { token: "" }, graphs: {} }, "not empty"],
    [{ auth: "none" }, "graphs must be"],
    [{ auth: "none", graphs: {}, maxCalls: 0 }, "maxCalls must be"],
    [{ auth: "none", graphs: {}, grace: -1 }, "grace must be"],
    [exposing({ calls: { a: { entry: node, grace: "1s" } } }), "graphs.g.calls.a.grace must be"],
    [{ auth: "none", graphs: { "..": { graph } } }, "usable in a URL"],
    [exposing({ graph: {} }), "graphs.g.graph must be a Graph"],
    [exposing({ graph: strict, inputs: { a: { node: stranger } } }), "has inputs and no onError"],
    [exposing({ inputs: { a: { node: stranger } } }), "graphs.g.inputs.a.node belongs to another graph"],
    [exposing({ inputs: { a: { node, shema: z.string() } } }), 'received "shema"'],
    [exposing({ calls: { a: { entry: node, schema: { type: "string" } } } }), "a zod 4 schema"],
    [exposing({ calls: { a: {} } }), "graphs.g.calls.a.entry must be a node"],
    [exposing({ outputs: { a: node } }), "holds no messages"],
  ];
  for (const [options, words] of cases) assertThrows(() => createApp(options as never), Error, words);

  // @ts-expect-error The node takes strings.
  createApp({ auth: "none", graphs: { g: { graph, inputs: { a: { node, schema: z.number() } } } } });
  // @ts-expect-error The node takes strings.
  createApp({ auth: "none", graphs: { g: { graph, calls: { a: { entry: node, schema: z.number() } } } } });
  return strict.close();
});
