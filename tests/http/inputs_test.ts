import { assertEquals, assertLess, assertObjectMatch } from "@std/assert";
import { FunctionNode, type Graph, makeEdge, QueueNode, type Receiver, unlimited } from "@millrace/flow";
import { type AppOptions, createApp } from "@millrace/flow/http";
import { z } from "zod";
import { gate, open, reaches } from "../support/gates.ts";
import { collect, range, sorted, statsOf, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { eventually } from "../support/waits.ts";
import { held, measure } from "./bodies.ts";
import { assertProblem, NDJSON, outcome, serving, withoutThreads } from "./client.ts";

const PATH = "/graphs/g/inputs/in";

function appOf(graph: Graph, node: Receiver<string>, options: Partial<AppOptions> = {}) {
  return createApp({
    ...options,
    auth: "none",
    graphs: { g: { graph, inputs: { in: { node, schema: z.string() } } } },
  });
}

suite("HTTP inputs", (test) => {
  const graph = { onError() {} };

  test("a message answered with 202 runs after its client has gone, and one that is refused gets 429", (g) => {
    const door = gate();
    const node = new FunctionNode(g, unlimited, held, { data: door, capacity: 1 });
    const seen = collect(g, node);
    return serving(appOf(g, node), async (client) => {
      const upload = client.upload(PATH);
      await upload.end('"first"');
      assertEquals(await upload.answer, { status: 202, body: { accepted: 1 } });
      upload.socket.destroy();
      await assertProblem(client.post(PATH, "second"), 429, /full/);
      open(door);
      await g.waitForAll();
      assertEquals(seen, ["first"]);
    });
  }, { graph });

  test("a line whose body throws stops no other", (g) => {
    const node = new FunctionNode(g, unlimited, measure, { capacity: 2 });
    const seen = collect(g, node);
    return serving(appOf(g, node), async (client) => {
      const lines = ["boom", ...range(200).map((n) => "x".repeat(n))].map((word) => JSON.stringify(word));
      assertEquals(await outcome(client.send(PATH, lines.join("\n"), NDJSON)), [202, { accepted: 201 }]);
      await g.waitForAll();
      assertEquals([sorted(seen), statsOf(g, node).failed], [range(200), 1]);
    });
  }, { graph });

  test("a cancellation ends a waiting upload with 503 and its count", (g) => {
    const door = gate();
    return serving(appOf(g, new FunctionNode(g, unlimited, held, { data: door, capacity: 2 })), async (client) => {
      const answer = assertProblem(client.send(PATH, '"a"\n"b"\n"c"\n', NDJSON), 503, /^Line 3: .*cancelled/);
      await reaches(door.entered, 2);
      g.cancel();
      assertObjectMatch(await answer, { accepted: 2, line: 3 });
      await assertProblem(client.post(PATH, "d"), 503, /cancelled/);
      open(door);
    });
  }, { graph });
});

const test = withoutThreads();

test("NDJSON is read only as fast as the graph takes it", (g) => {
  const [lines, lineBytes] = [1024, 2 ** 16];
  const door = gate();
  const node = new FunctionNode(g, unlimited, held, { data: door, capacity: 2 });
  return serving(appOf(g, node), async (client) => {
    const upload = client.upload(PATH, NDJSON["content-type"]);
    const line = `"${"x".repeat(lineBytes)}"\n`;
    let sent = 0;
    const sending = (async () => {
      for (; sent < lines; sent++) await upload.write(line);
      await upload.end();
    })();
    await reaches(door.entered, 2);
    // The sender is stalled once the server has answered a series of other requests without reading any more from it.
    for (let quiet = 0, before = -1; quiet < 20; before = sent) {
      await outcome(client.get("/graphs"));
      quiet = sent === before ? quiet + 1 : 0;
    }
    const stalledAt = sent;
    const received = statsOf(g, node).received;
    open(door);
    await sending;
    assertEquals(await upload.answer, { status: 202, body: { accepted: lines } });
    assertEquals(received, 2);
    assertLess(stalledAt, lines / 2);
  });
});

test("NDJSON lines reach the graph before the upload ends, however they are cut", (g) => {
  const queue = new QueueNode<string>(g);
  return serving(appOf(g, queue), async (client) => {
    const upload = client.upload(PATH, NDJSON["content-type"]);
    for (const byte of new TextEncoder().encode('\ufeff"größe 🌊"\r\n')) {
      await upload.write(Uint8Array.of(byte));
      await outcome(client.get("/graphs"));
    }
    await eventually(() => statsOf(g, queue).received === 1);
    await upload.end('"last"');
    assertEquals((await upload.answer).body, { accepted: 2 });
    assertEquals(takeAll(queue), ["größe 🌊", "last"]);
  });
});

test("NDJSON stops at the first bad line, and says which and how many were accepted", (g) => {
  const queue = new QueueNode<string>(g);
  const cases = [['"x"\r"y"', 400, /Malformed.*LF or CRLF/], ["7", 422, /string/], ['"\xff"', 400, /UTF-8/], [
    `"${"x".repeat(20)}"`,
    413,
    /20 bytes/,
  ]] as const;
  return serving(appOf(g, queue, { maxBodyBytes: 20 }), async (client) => {
    for (const [bad, status, detail] of cases) {
      const body = Uint8Array.from(`"a"\n\n"b"\n${bad}\n"c"\n`, (letter) => letter.charCodeAt(0));
      assertObjectMatch(await assertProblem(client.send(PATH, body, NDJSON), status, detail), { accepted: 2, line: 4 });
      assertEquals(takeAll(queue), ["a", "b"]);
    }
  });
});

test("a bad line is answered while the rest is still being sent", (g) =>
  serving(appOf(g, new QueueNode<string>(g)), async (client) => {
    const upload = client.upload(PATH, NDJSON["content-type"]);
    await upload.write('"a"\nnonsense\n');
    assertObjectMatch(await upload.answer, { status: 400, body: { accepted: 1, line: 2 } });
  }));

test("a line that finds no room in time gets 429, and is not delivered later", (g) => {
  const queue = new QueueNode<string>(g, { capacity: 1 });
  return serving(appOf(g, queue, { timeout: 20 }), async (client) => {
    const problem = await assertProblem(client.send(PATH, '"a"\n"b"\n', NDJSON), 429, /no room for 20 ms/);
    assertObjectMatch(problem, { accepted: 1, line: 2 });
    assertEquals(takeAll(queue), ["a"]);
    await g.waitForAll();
    assertEquals(takeAll(queue), []);
  });
});

test("an upload that breaks off keeps its whole lines, and not the cut one", (g) => {
  const queue = new QueueNode<unknown>(g);
  const app = createApp({ auth: "none", graphs: { g: { graph: g, inputs: { in: { node: queue } } } } });
  const handled = Promise.withResolvers<void>();
  const fetch = (request: Request) => Promise.resolve(app.fetch(request)).finally(handled.resolve);
  return serving({ fetch }, async (client) => {
    const upload = client.upload(PATH, NDJSON["content-type"]);
    await upload.write("100\n200\n30");
    await eventually(() => statsOf(g, queue).received === 2);
    upload.socket.destroy();
    await handled.promise;
    assertEquals(takeAll(queue), [100, 200]);
  });
});

test("take gives each message once, then 204, and drains a cancelled graph before its 503", (g) => {
  const words = new FunctionNode(g, 1, measure);
  const done = new QueueNode<number>(g);
  makeEdge(words, done);
  const app = createApp({ auth: "none", graphs: { g: { graph: g, outputs: { done } } } });
  return serving(app, async (client) => {
    const take = () => client.post("/graphs/g/outputs/done/take");
    assertEquals(await outcome(take()), [204, undefined]);
    ["", "mill"].forEach((word) => words.tryPut(word));
    await g.waitForAll();
    assertEquals(await outcome(take()), [200, { value: 0 }]);
    g.cancel();
    assertEquals(await outcome(take()), [200, { value: 4 }]);
    await assertProblem(take(), 503, /cancelled/);
  });
});
