import { assert, assertEquals, assertNotMatch, assertThrows } from "@std/assert";
import {
  FunctionNode,
  Graph,
  JoinNode,
  LimiterNode,
  makeEdge,
  QueueNode,
  removeEdge,
  serial,
  SplitNode,
  toDot,
  toMermaid,
  toTable,
} from "@millrace/flow";
import { range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { HOSTILE_NAMES } from "./names.ts";

const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/u;

/** Two nodes share a name, one has no edges, and one edge is doubled. */
function sample(g: Graph): void {
  const split = new SplitNode<[number, number]>(g, { outputs: 2, name: "halves" });
  const join = new JoinNode<[number, number]>(g, { inputs: 2, name: "halves" });
  const limiter = new LimiterNode<[number, number]>(g, 1, { name: "gate" });
  const spare = new QueueNode<unknown>(g, { name: "spare" });
  makeEdge(split, join.inputPorts[1]);
  makeEdge(split.outputPorts[1], join);
  makeEdge(join, limiter);
  makeEdge(join, limiter);
  makeEdge(limiter, limiter.decrementer);
  makeEdge(limiter, spare);
  removeEdge(limiter, spare);
}

function addHostileNodes(g: Graph): void {
  for (const name of HOSTILE_NAMES) new QueueNode(g, { name });
}

/** What a reader sees must be the name, in which only unprintable characters may be spelled out. */
function assertShows(shown: string, name: string): void {
  assertNotMatch(shown, UNPRINTABLE);
  if (!UNPRINTABLE.test(name)) return assertEquals(shown, name);
  assertEquals(JSON.parse(`"${shown}"`), name);
}

function groupOf(line: string, pattern: RegExp): string {
  const match = pattern.exec(line);
  assert(match, `${JSON.stringify(line)} does not match ${pattern}`);
  return match[1];
}

// No thread takes part in a drawing.
const ONCE = { maxThreads: 0 };

suite("Drawings", (test) => {
  test("toMermaid has every node and every edge, with its ports", (g) => {
    sample(g);
    assertEquals(toMermaid(g).split("\n"), [
      "flowchart LR",
      '  n0["halves<br>split"]',
      '  n1["halves<br>join"]',
      '  n2["gate<br>limiter"]',
      '  n3["spare<br>queue"]',
      '  n0 -->|"0 → 1"| n1',
      '  n0 -->|"1 → 0"| n1',
      "  n1 --> n2",
      "  n1 --> n2",
      '  n2 -->|"0 → 1"| n2',
    ]);
  }, ONCE);

  test("toDot has every node and every edge, with its ports", (g) => {
    sample(g);
    assertEquals(toDot(g).split("\n").filter((line) => /^ *(n\d|digraph|\})/.test(line)), [
      'digraph "graph" {',
      '  n0 [label="halves\\nsplit"];',
      '  n1 [label="halves\\njoin"];',
      '  n2 [label="gate\\nlimiter"];',
      '  n3 [label="spare\\nqueue"];',
      '  n0 -> n1 [label="0 → 1"];',
      '  n0 -> n1 [label="1 → 0"];',
      "  n1 -> n2;",
      "  n1 -> n2;",
      '  n2 -> n2 [label="0 → 1"];',
      "}",
    ]);
  }, ONCE);

  test("toMermaid keeps any name as the text of its label", (g) => {
    addHostileNodes(g);
    const lines = toMermaid(g).split("\n").slice(1);
    assertEquals(lines.length, HOSTILE_NAMES.length);
    lines.forEach((line, index) => {
      const label = groupOf(line, /^ {2}n\d+\["((?:#\d+;|[^"<>&#;%`$*:\\])*)<br>queue"\]$/);
      const decoded = label.replace(/#(\d+);/g, (_, code) => String.fromCodePoint(code));
      assertShows(decoded.replaceAll("\u2060", ""), HOSTILE_NAMES[index]);
    });
  }, ONCE);

  test("toDot keeps any name of a node or a graph as the text of its string", () => {
    const text = String.raw`((?:\\["\\]|&amp;|[^"\\&])*)`;
    const unescape = (escaped: string): string => escaped.replace(/\\(.)/g, "$1").replaceAll("&amp;", "&");
    for (const name of HOSTILE_NAMES) {
      const g = new Graph({ name });
      const blank = toDot(g).split("\n");
      new QueueNode(g, { name });
      const [first, ...rest] = toDot(g).split("\n");
      assertEquals(rest.length, blank.length);
      assertShows(unescape(groupOf(first, new RegExp(`^digraph "${text}" \\{$`))), name);
      assertShows(unescape(groupOf(rest.at(-2)!, new RegExp(String.raw`^  n0 \[label="${text}\\nqueue"\];$`))), name);
    }
  }, ONCE);

  test("toTable keeps any name on its own line", (g) => {
    addHostileNodes(g);
    const lines = toTable(g).split("\n").slice(1);
    assertEquals(lines.length, HOSTILE_NAMES.length);
    lines.forEach((line, index) => assertShows(groupOf(line, /^(.*?) +queue /), HOSTILE_NAMES[index]));
  }, ONCE);

  test("toTable shows each node's counters in aligned columns", async (g) => {
    const invert = new FunctionNode(g, serial, (n: number) => 1n / BigInt(n), { name: "invert", onError() {} });
    makeEdge(invert, new QueueNode(g, { name: "out" }));
    range(12).forEach(invert.tryPut);
    await g.waitForAll();
    const lines = toTable(g).split("\n");
    assertEquals(lines.map((line) => line.split(/ {2,}/).slice(0, 8).join(" ")), [
      "node kind received completed failed rejected dropped queued",
      "invert function 12 11 1 0 0 0",
      "out queue 11 0 0 0 0 11",
    ]);
    assertEquals(new Set(lines.map(({ length }) => length)).size, 1);
  }, ONCE);

  for (const draw of [toMermaid, toDot, toTable]) {
    test(`${draw.name} is the same after a close, and refuses what is not a graph`, async (g) => {
      sample(g);
      const drawing = draw(g);
      await g.close();
      assertEquals(draw(g), drawing);
      assertThrows(() => draw(g.snapshot() as never), Error, "a Graph");
    }, ONCE);
  }
});
