import { Buffer } from "node:buffer";
import { assertEquals, assertObjectMatch } from "@std/assert";
import { FunctionNode, type Graph, QueueNode, serial } from "@millrace/flow";
import { createApp, type Schema } from "@millrace/flow/http";
import { z } from "zod";
import { takeAll } from "../support/graphs.ts";
import { assertProblem, BYTES, NDJSON, outcome, serving, withoutThreads } from "./client.ts";

const CALL = "/graphs/g/calls/echo";
const INPUT = "/graphs/g/inputs/queue";
const TAKE = "/graphs/g/outputs/queue/take";

const test = withoutThreads();

function setUp(graph: Graph, schema: Schema = z.unknown()) {
  const echo = new FunctionNode(graph, serial, (message: unknown) => message);
  const queue = new QueueNode<unknown>(graph);
  const calls = { echo: { entry: echo, exit: echo, schema } };
  const g = { graph, calls, inputs: { queue: { node: queue } }, outputs: { queue } };
  return { queue, app: createApp({ auth: "none", graphs: { g }, maxBodyBytes: 200, onError() {} }) };
}

const ENCODINGS: readonly [charset: string, encode: (text: string) => Uint8Array][] = [
  ["", (text) => Buffer.from(text)],
  ["", (text) => Buffer.from(`\ufeff${text}`)],
  ['; Charset="UTF-8"', (text) => Buffer.from(text)],
  [";charset=us-ascii", (text) => Buffer.from(text)],
  [";charset=iso-8859-1", (text) => Buffer.from(text, "latin1")],
  [";charset=iso-8859-1", (text) => Buffer.from(`\ufeff${text}`)],
  ["", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
  ["", (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
  ["", (text) => Buffer.from(text, "utf16le")],
];

test("JSON is read alike whatever its mark, charset, line ends or letter case", (g) =>
  serving(setUp(g).app, async (client) => {
    for (const type of ["application/json", "Application/JSON ", "application/vnd.order+json"]) {
      for (const [charset, encode] of ENCODINGS) {
        const answer = client.send(CALL, encode('{\r\n"size": "größe"\r\n}\r\n'), { "content-type": type + charset });
        assertEquals(await outcome(answer), [200, { results: [{ size: "größe" }] }], type + charset);
      }
    }
  }));

test("NDJSON is read alike whatever its mark, charset, blank lines or letter case", (g) => {
  const { app, queue } = setUp(g);
  return serving(app, async (client) => {
    for (const type of ["application/X-NDJSON", "application/jsonl"]) {
      for (const [charset, encode] of ENCODINGS) {
        const answer = client.send(INPUT, encode('1\r\n\r\n \t\n"größe"\r\nnull'), { "content-type": type + charset });
        assertEquals(await outcome(answer), [202, { accepted: 3 }], type + charset);
        assertEquals(takeAll(queue), [1, "größe", null]);
      }
    }
    assertEquals(await outcome(client.send(INPUT, "", NDJSON)), [202, { accepted: 0 }]);
  });
});

test("what cannot be read faithfully gets 400", (g) =>
  serving(setUp(g).app, async (client) => {
    await assertProblem(client.send(CALL, '{"a":'), 400, /Malformed JSON/);
    await assertProblem(client.send(CALL, '["1e400", 1e300, -1e400]'), 400, /"-1e400" is too large/);
    await assertProblem(client.send(CALL, ""), 400, /empty/);
    await assertProblem(client.send(CALL, Buffer.from('"größe"', "latin1")), 400, /not valid UTF-8/);
    await assertProblem(client.send(CALL, '{"id":9007199254740993}'), 400, /9007199254740993.*rounded/);
    const exact = ['\\"9007199254740993', 2 ** 53, 1e20, 0.1234567890123456, 1.2345678901234567e30];
    assertEquals(await outcome(client.post(CALL, exact)), [200, { results: [exact] }]);
  }));

test("a message that fails its schema gets 422 with the field's path", (g) => {
  const name = z.string().refine((name) => Promise.resolve(name !== "taken"), "Taken");
  return serving(setUp(g, z.object({ users: z.array(z.object({ name })) })).app, async (client) => {
    const answer = client.post(CALL, { users: [{ name: "free" }, { name: "taken" }] });
    const { issues } = await assertProblem(answer, 422, /^users\.1\.name: Taken$/);
    assertEquals(issues, [{ path: ["users", 1, "name"], message: "Taken" }]);
    assertEquals(await outcome(client.post(CALL, { users: [], extra: 1 })), [200, { results: [{ users: [] }] }]);
  });
});

test("a body past the limit gets 413, chunked too", (g) =>
  serving(setUp(g).app, async (client) => {
    assertEquals((await outcome(client.post(CALL, "x".repeat(198))))[0], 200);
    for (const path of [CALL, INPUT]) {
      const endless = client.upload(path);
      await endless.write(" ".repeat(150));
      await endless.write(" ".repeat(51));
      assertObjectMatch(await endless.answer, { status: 413, body: { limit: 200 } });
      await assertProblem(client.post(path, "x".repeat(199)), 413, /200 bytes/);
    }
  }));

test("an unknown type, charset or compression gets 415", (g) =>
  serving(setUp(g).app, async (client) => {
    await assertProblem(client.send(CALL, "1", { "content-type": "text/plain" }), 415, /must be application\/json/);
    await assertProblem(client.send(CALL, "1", NDJSON), 415, /received "application\/x-ndjson"/);
    await assertProblem(client.send(CALL, "1", { "content-type": "application/json; charset=elvish" }), 415, /elvish/);
    await assertProblem(client.send(INPUT, "1", { "content-encoding": "gzip" }), 415, /compressed/);
  }));

test("results that JSON would mangle have forms of their own", (g) => {
  const { app, queue } = setUp(g);
  const long = Buffer.alloc(20_000, "millrace");
  const shared = { a: 1 };
  const forms = [
    [2n ** 70n, { $bigint: "1180591620717411303424" }],
    [[NaN, -Infinity, -0, undefined], [{ $number: "NaN" }, { $number: "-Infinity" }, -0, null]],
    [new Map([[1n, new Set(["a"])]]), { $map: [[{ $bigint: "1" }, { $set: ["a"] }]] }],
    [long.subarray(1), { $bytes: long.subarray(1).toString("base64") }],
    [Uint8Array.of(255).buffer, { $bytes: "/w==" }],
    [Float64Array.of(0.5, NaN), [0.5, { $number: "NaN" }]],
    [{ at: new Date(0), gone: undefined, '"': /a/g }, { at: "1970-01-01T00:00:00.000Z", '"': { $regexp: "/a/g" } }],
    [new RangeError("Too far"), { $error: { name: "RangeError", message: "Too far" } }],
    [[shared, shared], [shared, shared]],
    [undefined, null],
  ];
  return serving(app, async (client) => {
    for (const [value, form] of forms) {
      queue.tryPut(value);
      assertEquals(await outcome(client.post(TAKE)), [200, { value: form }]);
    }
  });
});

test("a message that cannot be written gets an error with its path, and stays in its node", (g) => {
  const { app, queue } = setUp(g);
  const cycle: unknown[] = [];
  cycle.push({ back: cycle });
  const cases = [[cycle, /value\.0\.back .* cycle/], [{ f() {} }, /value\.f .* function/], [
    [new WeakMap()],
    /value\.0 .* WeakMap/,
  ]] as const;
  return serving(app, async (client) => {
    for (const [value, detail] of cases) {
      queue.tryPut(value);
      await assertProblem(client.post(TAKE), 500, detail);
      assertEquals(takeAll(queue).length, 1);
    }
  });
});

test("Accept chooses between bytes and JSON, and a 406 loses nothing", (g) => {
  const { app, queue } = setUp(g);
  return serving(app, async (client) => {
    const take = (accept: string) => client.post(TAKE, undefined, { accept });
    for (const _ of [1, 2]) await outcome(client.send(INPUT, "hi", { "content-type": BYTES }));
    assertEquals(await (await take(`${BYTES}, */*;q=0.1`)).text(), "hi");
    assertEquals(await outcome(take(`${BYTES};q=0.5, application/json`)), [200, { value: { $bytes: "aGk=" } }]);
    queue.tryPut(7);
    await assertProblem(take(BYTES), 406, /not bytes/);
    assertEquals(await outcome(take(`${BYTES}, */*;q=0.1`)), [200, { value: 7 }]);
  });
});

test("a bad character in UTF-16 is blamed on its own line", (g) =>
  serving(setUp(g).app, async (client) => {
    const bytes = Buffer.from('\ufeff1\n2\n"\ud800"\n4\n', "utf16le");
    for (const body of [bytes, Buffer.from(bytes).swap16()]) {
      assertObjectMatch(await assertProblem(client.send(INPUT, body, NDJSON), 400, /UTF-16/), { line: 3, accepted: 2 });
    }
  }));

test("JSON is accepted only as deep as it can be given back", (graph) => {
  const queue = new QueueNode<unknown>(graph);
  const g = { graph, inputs: { queue: { node: queue } }, outputs: { queue } };
  const nested = (depth: number): string => `${"[".repeat(depth)}0${"]".repeat(depth)}`;
  return serving(createApp({ auth: "none", graphs: { g } }), async (client) => {
    await assertProblem(client.send(INPUT, nested(1001)), 400, /nested more than 1000 levels/);
    assertEquals(await outcome(client.send(INPUT, nested(1000))), [202, { accepted: 1 }]);
    assertEquals(await (await client.send(TAKE)).text(), `{"value":${nested(1000)}}`);
  });
});

test("an async schema runs once, and whatever it throws is a 500 for that request", (g) => {
  const seen: string[] = [];
  const schema = z.string().refine(async (word) => {
    await seen.push(word);
    if (word === "abort") throw new DOMException("The lookup was aborted", "AbortError");
    return true;
  });
  return serving(setUp(g, schema).app, async (client) => {
    await assertProblem(client.post(CALL, "abort"), 500, /has logged why/);
    assertEquals(await outcome(client.post(CALL, "mill")), [200, { results: ["mill"] }]);
    assertEquals(seen, ["abort", "mill"]);
  });
});

test("windows-1252 has its quotes, dashes and euro sign, under any of its labels", (graph) => {
  const node = new QueueNode<unknown>(graph);
  const body = Uint8Array.of(0x22, 0x93, 0x80, 0x96, 0xe9, 0x94, 0x22);
  return serving(createApp({ auth: "none", graphs: { g: { graph, inputs: { in: { node } } } } }), async (client) => {
    for (const type of ["json; charset=windows-1252", "json; charset=latin1", "x-ndjson; charset=cp1252"]) {
      await outcome(client.send("/graphs/g/inputs/in", body, { "content-type": `application/${type}` }));
      assertEquals(node.tryGet()?.value, "“€–é”");
    }
  });
});
