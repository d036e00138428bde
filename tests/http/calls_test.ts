import { assertEquals, assertInstanceOf, assertNotMatch } from "@std/assert";
import { FunctionNode, type Graph, MultifunctionNode, NodeError, serial, unlimited } from "@millrace/flow";
import { type AppOptions, createApp } from "@millrace/flow/http";
import { z } from "zod";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { deaf, endless, held, measure, reverse } from "./bodies.ts";
import { assertProblem, BYTES, outcome, serving, type Upload } from "./client.ts";

const PATH = "/graphs/g/calls/c";

function appOf<In, Out>(graph: Graph, node: FunctionNode<In, Out>, options: Partial<AppOptions> = {}) {
  return createApp({ ...options, auth: "none", graphs: { g: { graph, calls: { c: { entry: node, exit: node } } } } });
}

suite("HTTP calls", (test) => {
  test("a call answers each of many clients with its own results", (g) =>
    serving(appOf(g, new FunctionNode(g, unlimited, measure)), async (client) => {
      const answers = await Promise.all(range(50).map((n) => outcome(client.post(PATH, "x".repeat(n)))));
      assertEquals(answers, range(50).map((n) => [200, { results: [n] }]));
    }));

  test("a call gives every result in order, and none without an exit", (g) => {
    const count = new MultifunctionNode<number, [number]>(g, serial, (n, [out]) => range(n).forEach(out.tryPut, out));
    const schema = z.string().transform(Number);
    const calls = { c: { entry: count, exit: count, schema }, mute: { entry: count, schema } };
    return serving(createApp({ auth: "none", graphs: { g: { graph: g, calls } } }), async (client) => {
      assertEquals(await outcome(client.post(PATH, "3")), [200, { results: [0, 1, 2] }]);
      assertEquals(await outcome(client.post("/graphs/g/calls/mute", "3")), [200, { results: [] }]);
    });
  });

  test("a body's throw is a 500 for that request alone, whose stack only onError sees", (g) => {
    const errors: unknown[] = [];
    const node = new FunctionNode(g, unlimited, measure, { name: "measure" });
    return serving(appOf(g, node, { onError: (error) => errors.push(error) }), async (client) => {
      const [problem, other] = await Promise.all([
        assertProblem(client.post(PATH, "boom"), 500, /^Node "measure" failed: No such word$/),
        outcome(client.post(PATH, "mill")),
      ]);
      assertEquals(problem.node, "measure");
      assertNotMatch(JSON.stringify(problem), /bodies\.ts/);
      assertEquals(other, [200, { results: [4] }]);
      assertEquals(await outcome(client.post(PATH, "after")), [200, { results: [5] }]);
      assertEquals(errors.length, 1);
      assertInstanceOf(errors[0], NodeError);
    });
  });

  test("bytes go in and come out as they are", (g) =>
    serving(appOf(g, new FunctionNode(g, unlimited, reverse)), async (client) => {
      const bytes = Uint8Array.from(range(70_000), (n) => n * 7);
      const response = await client.send(PATH, bytes, { "content-type": BYTES, accept: BYTES });
      assertEquals(response.headers.get("content-type"), BYTES);
      assertEquals(new Uint8Array(await response.arrayBuffer()), bytes.toReversed());
    }));

  for (const [cause, capacity, maxCalls] of [["a full node", 2, 100], ["maxCalls", 100, 2]] as const) {
    test(`a call beyond ${cause} gets 429, and room comes back`, (g) => {
      const door = gate();
      const node = new FunctionNode(g, unlimited, held, { data: door, capacity });
      return serving(appOf(g, node, { maxCalls }), async (client) => {
        const early = ["a", "b"].map((word) => outcome(client.post(PATH, word)));
        await reaches(door.entered, 2);
        await assertProblem(client.post(PATH, "c"), 429, capacity === 2 ? /full/ : /2 calls in flight/);
        open(door);
        assertEquals(await Promise.all(early), [[200, { results: ["a"] }], [200, { results: ["b"] }]]);
        assertEquals(await outcome(client.post(PATH, "d")), [200, { results: ["d"] }]);
      });
    });
  }

  test("a call whose client goes away is aborted alone", (g) => {
    const data = { started: counter(), aborted: counter() };
    return serving(appOf(g, new FunctionNode(g, unlimited, endless, { data })), async (client) => {
      const [leaver, stayer] = [client.upload(PATH), client.upload(PATH)];
      await Promise.all([leaver.end("1"), stayer.end("2"), reaches(data.started, 2)]);
      leaver.socket.destroy();
      await reaches(data.aborted);
      const metrics = await (await client.get("/metrics")).text();
      assertEquals(metrics.match(/in_flight\{.*/)?.[0], 'in_flight{graph="g"} 1');
      assertEquals([valueOf(data.aborted), g.isCancelled], [1, false]);
      g.cancel();
      assertEquals((await stayer.answer).status, 503);
    });
  });

  test("a call whose client leaves at once is aborted too", (g) => {
    const aborted = Promise.withResolvers<unknown>();
    let leaver: Upload;
    const node = new FunctionNode(g, serial, (_: unknown, { signal }) => {
      leaver.socket.destroy();
      signal.addEventListener("abort", aborted.resolve);
      return aborted.promise;
    });
    return serving(appOf(g, node, { timeout: Infinity }), async (client) => {
      await (leaver = client.upload(PATH)).end("1");
      await aborted.promise;
      await g.waitForAll();
      assertEquals([g.snapshot().nodes[0].running, g.isCancelled], [0, false]);
    });
  }, { maxThreads: 0 });

  for (const owner of ["app", "call"]) {
    test(`the ${owner}'s grace frees the pool of bodies whose clients have gone`, (g) => {
      const door = gate();
      const node = new FunctionNode(g, serial, deaf, { data: door });
      const calls = { c: { entry: node, exit: node, grace: owner === "call" ? 0 : undefined } };
      const app = createApp({ auth: "none", grace: owner === "app" ? 10 : 60_000, graphs: { g: { graph: g, calls } } });
      return serving(app, async (client) => {
        for (const count of [1, 2, 3]) {
          const leaver = client.upload(PATH);
          await Promise.all([leaver.end('"hog"'), reaches(door.entered, count)]);
          leaver.socket.destroy();
        }
        assertEquals(await outcome(client.post(PATH, "mill")), [200, { results: ["mill"] }]);
      }).finally(() => open(door));
    }, { minThreads: 1, ownPool: true });
  }

  test("a call that passes its deadline gets 504, and the next is served", (g) => {
    const slow = new FunctionNode(g, unlimited, endless, { data: { started: counter(), aborted: counter() } });
    const quick = new FunctionNode(g, unlimited, measure);
    const calls = { slow: { entry: slow, timeout: 30 }, c: { entry: quick, exit: quick } };
    return serving(createApp({ auth: "none", graphs: { g: { graph: g, calls } } }), async (client) => {
      await assertProblem(client.post("/graphs/g/calls/slow", 1), 504, /30 ms/);
      await g.waitForAll();
      assertEquals(await outcome(client.post(PATH, "mill")), [200, { results: [4] }]);
    });
  });

  test("a cancelled graph answers 503 until it is reset", (g) =>
    serving(appOf(g, new FunctionNode(g, unlimited, measure)), async (client) => {
      assertEquals(await outcome(client.post("/graphs/g/cancel")), [204, undefined]);
      await assertProblem(client.post(PATH, "mill"), 503, /cancelled/);
      assertEquals(await outcome(client.post("/graphs/g/reset")), [204, undefined]);
      assertEquals(await outcome(client.post(PATH, "mill")), [200, { results: [4] }]);
    }));

  test("a reset answers the calls in flight with 503", (g) => {
    const data = { started: counter(), aborted: counter() };
    return serving(appOf(g, new FunctionNode(g, unlimited, endless, { data })), async (client) => {
      const interrupted = assertProblem(client.post(PATH, 1), 503, /cancelled/);
      await reaches(data.started);
      assertEquals(await outcome(client.post("/graphs/g/reset")), [204, undefined]);
      await interrupted;
    });
  });
});
