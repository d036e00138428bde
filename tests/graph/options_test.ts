import { assertEquals, assertThrows } from "@std/assert";
import * as flow from "@millrace/flow";
import { nearestTo } from "../../src/runtime/options.ts";
import { warningsOf } from "../support/checks.ts";
import { suite } from "../support/harness.ts";

const same = (n: number): number => n;

suite("Unknown options", (test, threads) => {
  test("warn once, wherever they are given", async (g) => {
    const node = new flow.FunctionNode(g, 1, same);
    const takers: ((options: never) => unknown)[] = [
      (options) => flow.configure({ threads, ...options as object }),
      (options) => new flow.Graph(options).reset(options),
      (options) => new flow.Graph().close(options),
      (options) => new flow.FunctionNode(g, 1, same, options),
      (options) => new flow.QueueNode(g, options),
      (options) => new flow.BroadcastNode(g, options),
      (options) => node.put(1, options),
      (options) => g.call(node, 1, node, options),
      (options) => flow.run(same, 1, options),
      (options) => flow.flow([], options),
      (options) => flow.flow([]).map(same, options),
      (options) => flow.flow([]).batch(1, options),
      (options) => flow.parallelMap([], same, options),
      (options) => flow.range(0, 1, options),
      (options) => flow.fileLines([], options),
      (options) => flow.parallelFor(0, 1, same, options),
      (options) => flow.parallelReduce(0, 1, 0, same, same, options),
      (options) => flow.parallelForEach([], same, options),
      (options) => flow.parallelPipeline([], [], options),
      (options) => flow.parallelPipeline([], [{ body: same, ...options as object }]),
      (options) => flow.threadLocal({}, () => 0, options),
      (options) => flow.threadBuckets({}, Int8Array, 1, options),
    ];
    for (const [index, take] of takers.entries()) {
      const options = { [`odd${index}at${threads}`]: 1 } as never;
      const [first, second] = [await warningsOf(() => take(options)), await warningsOf(() => take(options))];
      assertEquals(
        [first.length, first[0].includes(`"odd${index}at`), second],
        [index === 1 ? 2 : 1, true, []],
        `${take}`,
      );
    }
  });

  test("are pointed to the nearest name, if one is near", () => {
    const known = ["threads", "memory", "timeout", "capacity", "onError"];
    const guesses = ["maxThreads", "timeoutMs", "capcity", "onerror", "filename"].map((name) => nearestTo(name, known));
    assertEquals(guesses, ["threads", "timeout", "capacity", "onError", undefined]);
  });

  test("do not include requireThreads, which no threads cannot meet", () => {
    assertThrows(() => flow.configure({ threads: 0, requireThreads: true }), Error, "threads is 0");
  });
});
