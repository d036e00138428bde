import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import {
  FunctionNode,
  Graph,
  InputNode,
  makeEdge,
  NodeError,
  PriorityQueueNode,
  QueueNode,
  removeEdge,
  SequencerNode,
  serial,
  toTable,
  unlimited,
} from "@millrace/flow";
import { assertStats } from "../support/checks.ts";
import { collect, putAll, queueAfter, range, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { addUp, echo, makeBytes, same, SIDES, uncopyableIfNegative } from "./bodies.ts";

const MEBIBYTE = 2 ** 20;
const HEAP_IS_FULL = /heap .* is full.*capacity.*configure\(\{ memory \}\)/;

const BAD_OPTIONS: Record<string, unknown[]> = {
  policy: ["Queueing", "", 1, null],
  priority: [-1, 0.5, NaN, "1", 2 ** 31],
  capacity: [0, -1, 1.5, NaN, "4"],
  ordered: [1, "yes"],
};

class Point {}

suite("Bad input", (test) => {
  test("a wrong concurrency names the node and the remedy", (g) => {
    for (const concurrency of [0, -1, 1.5, NaN, -Infinity, "2", null, undefined]) {
      const { message } = assertThrows(() => new FunctionNode(g, concurrency as never, same, { name: "odd" }), Error);
      assertMatch(message, /"odd" as concurrency must be an integer of at least 1, or unlimited: received/);
    }
    assertEquals(g.nodes, []);
  });

  test("a wrong option names the node and the option", (g) => {
    for (const [option, values] of Object.entries(BAD_OPTIONS)) {
      for (const value of values) {
        const create = (): unknown => new FunctionNode(g, serial, same, { name: "odd", [option]: value });
        assertThrows(create, Error, `"odd" as ${option} must be`);
      }
    }
    assertThrows(
      () => new FunctionNode(g, serial, same, { policy: "" as never }),
      TypeError,
      '"queueing", "rejecting"',
    );
    assertEquals(g.nodes, []);
  });

  test("a wrong argument says what belongs there", async (g) => {
    const queue = new QueueNode(g);
    const cases: [() => unknown, string][] = [
      [() => new FunctionNode({} as never, serial, same), "must be a Graph"],
      [() => new FunctionNode(g, serial, "same" as never), "body must be a function"],
      [() => new FunctionNode(g, serial, same, null as never), "options"],
      [() => new FunctionNode(g, 2, addUp, { state: { sum: 0 } }), "must be serial"],
      [() => new QueueNode(g, { capacity: 0 }), "capacity must be"],
      [() => new QueueNode(g, { name: 1 as never }), "name must be a string"],
      [() => new PriorityQueueNode(g, { compare: 1 as never }), "compare must be a function"],
      [() => new SequencerNode(g, undefined as never), "must be a function"],
      [() => new InputNode(g, 5 as never), "must be an iterable"],
      [() => new Graph({ signal: {} as never }), "must be an AbortSignal"],
      [() => new Graph({ onDrop: 1 as never }), "onDrop must be a function"],
      [() => new Graph(null as never), "options must be"],
      [() => makeEdge(queue, undefined as never), "takes messages"],
      [() => makeEdge(queue, new InputNode(g, []) as never), "takes messages"],
      [() => removeEdge({} as never, queue), "emits messages"],
      [() => toTable({} as never), "must be a Graph"],
    ];
    for (const [use, expected] of cases) assertThrows(use, Error, expected);
    await assertRejects(() => g.close({ grace: -1 }), RangeError, "grace must be");
    await assertRejects(() => queue.put(0, { signal: 1 as never }), Error, "must be an AbortSignal");
  });

  test("a put that cannot be copied names the node and the path, and takes no slot", async (g) => {
    const node = new FunctionNode(g, serial, echo, { name: "far", policy: "rejecting" });
    const seen = collect(g, node);
    for (const bad of [() => 0, Symbol(), new Point(), new WeakMap(), Promise.resolve()]) {
      const message = { text: "x".repeat(1000), items: [0, { bad }] };
      assertMatch(assertThrows(() => node.tryPut(message), TypeError).message, /"far".*items\[1\]\.bad/);
      await assertRejects(() => node.put(message), TypeError, '"far"');
    }
    assert(node.tryPut("fine"));
    await g.waitForAll();
    assertEquals(seen, ["fine"]);
    assertStats(g, node, { received: 1 });
  });

  for (const { side, on } of SIDES) {
    test(`a ${side} result that cannot be copied fails its node, which gets its slot back`, async (g) => {
      const node = new FunctionNode(g, serial, on(uncopyableIfNegative), { name: "maker", policy: "rejecting" });
      const next = new FunctionNode(g, serial, echo);
      makeEdge(node, next);
      const seen = collect(g, next);
      node.tryPut(-1);
      const error = await assertRejects(() => g.waitForAll(), NodeError);
      assertMatch(error.message, /"maker".*reply\[0\]/);
      assertEquals(error.input, -1);
      await g.reset();
      assert(node.tryPut(1));
      await g.waitForAll();
      assertEquals(seen, [1]);
    });

    test(`a ${side} node's state that cannot be copied names the node and the path`, (g) => {
      const state = { sum: 0, at: Promise.resolve() };
      const create = (): unknown => new FunctionNode(g, serial, on(addUp), { name: "odd", state });
      assertMatch(assertThrows(create, TypeError).message, /"odd".*state\.at/);
      assertEquals(g.nodes, []);
    });
  }

  test("a threaded node's data that cannot be copied names the node and the path", (g) => {
    const create = (): unknown => new FunctionNode(g, serial, same, { name: "odd", data: { at: new Point() } });
    assertMatch(assertThrows(create, TypeError).message, /"odd".*data\.at/);
    assertEquals(g.nodes, []);
  });

  test("a full heap refuses a put with the remedy, and keeps what it had accepted", async (g) => {
    const node = new FunctionNode(g, unlimited, echo, { name: "far", ordered: true });
    const results = queueAfter(g, node);
    assertMatch(assertThrows(() => node.tryPut(new Uint8Array(3 * MEBIBYTE)), RangeError).message, HEAP_IS_FULL);
    for (const size of [1, 900, 20_000]) {
      const texts: string[] = [];
      const fill = (): void => {
        for (let text: string; node.tryPut(text = `${texts.length}`.padEnd(size));) texts.push(text);
      };
      assertMatch(assertThrows(fill, RangeError, '"far"').message, HEAP_IS_FULL);
      await g.waitForAll();
      assertEquals(takeAll(results), texts);
    }
  }, { memory: 2 * MEBIBYTE });

  test("results that fill the heap fail their node with the remedy, and a reset gives the memory back", async (g) => {
    const node = new FunctionNode(g, unlimited, makeBytes, { name: "maker" });
    const results = queueAfter(g, node);
    for (const sizes of [[3 * MEBIBYTE], range(100).map(() => 100_000), range(5000).map(() => 1000)]) {
      for (const size of sizes) if (!tryPutQuietly(node, size)) break;
      const error = await assertRejects(() => g.waitForAll(), NodeError, '"maker"');
      assertMatch(error.message, HEAP_IS_FULL);
      await g.reset();
    }
    node.tryPut(MEBIBYTE);
    await g.waitForAll();
    assertEquals(results.tryGet()?.value.length, MEBIBYTE);
  }, { memory: 2 * MEBIBYTE });

  test("a cycle that multiplies its messages, or an endless source, fails on a full heap", async (g) => {
    const node = new FunctionNode(g, unlimited, same);
    for (const _ of range(3)) makeEdge(node, node);
    putAll(node, [0]);
    assertMatch((await assertRejects(() => g.waitForAll(), NodeError)).message, HEAP_IS_FULL);
    await g.reset({ edges: true });

    const endless = new InputNode(g, function* () {
      for (;;) yield 0;
    });
    queueAfter(g, endless);
    endless.activate();
    assertMatch((await assertRejects(() => g.waitForAll(), NodeError)).message, HEAP_IS_FULL);
  }, { memory: 2 * MEBIBYTE });
});

/** Pool threads may fill the heap while the owner is still putting. */
function tryPutQuietly(node: FunctionNode<number, unknown>, n: number): boolean {
  try {
    return node.tryPut(n);
  } catch (error) {
    assertMatch((error as Error).message, HEAP_IS_FULL);
    return false;
  }
}
