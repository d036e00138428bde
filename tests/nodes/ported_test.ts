/** What a program that comes from oneTBB takes for granted. */

import { assertEquals, assertInstanceOf, assertNotStrictEquals, assertRejects, assertThrows } from "@std/assert";
import { ContinueNode, flatten2d, FunctionNode, JoinNode, serial } from "@millrace/flow";
import { putAll, range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { countFirings, scaleBy } from "./ported_bodies.ts";

class Seen extends Map<string, number[]> {
  readonly self = this;
  readonly since = new Date(0);
  readonly key = (n: number): string => n % 2 ? "odd" : "even";

  note(n: number): number {
    return this.set(this.key(n), [...this.get(this.key(n)) ?? [], n]).size;
  }
}

class Secret {
  #count = 0;

  next(): number {
    return ++this.#count;
  }
}

suite("As in oneTBB", (test) => {
  test("a clone has the data and the keys that the original was made with", async (g) => {
    const data = { factor: 2 };
    const node = new FunctionNode(g, serial, scaleBy, { data });
    const keys: [(n: number) => number, (n: number) => number] = [(n) => n, (n) => n];
    const join = new JoinNode<[number, number]>(g, { keys });
    data.factor = 100;
    keys.pop();
    const clone = node.clone().clone();
    assertEquals([await g.call(clone, 21, clone), join.clone().inputPorts.length], [[42], 2]);
  });

  test("a closure's state may be an instance, of which each node has its own", async (g) => {
    const first = new Seen();
    const node = new FunctionNode(g, serial, (n: number, { state }) => state.note(n), { state: first });
    putAll(node, [1, 2, 3]);
    await g.waitForAll();
    const seen = await node.copyBody();
    assertInstanceOf(seen, Seen);
    assertNotStrictEquals(seen.since, first.since);
    assertEquals([seen.get("odd"), seen.self === seen, first.size], [[1, 3], true, 0]);
    const clone = node.clone();
    await g.reset({ bodies: true });
    assertEquals([await g.call(clone, 5, clone), await g.call(node, 6, node)], [[1], [1]]);
  });

  test("an instance with private parts needs a clone method", async (g) => {
    const next = (_: unknown, { state }: { state: { secret: Secret } }): number => state.secret.next();
    assertThrows(
      () => new FunctionNode(g, serial, next, { state: { secret: new Secret() } }),
      TypeError,
      "Secret at state.secret",
    );
    class Cloneable extends Secret {
      clone(): Cloneable {
        return new Cloneable();
      }
    }
    const node = new FunctionNode(g, serial, next, { state: { secret: new Cloneable() } });
    assertEquals([await g.call(node, 0, node), await g.call(node, 0, node)], [[1], [2]]);
  });

  test("a clone method that throws fails the graph", async (g) => {
    let copies = 0;
    class Fickle extends Secret {
      clone(): Fickle {
        if (++copies > 1) throw new Error("No more");
        return new Fickle();
      }
    }
    new FunctionNode(g, serial, () => {}, { state: new Fickle() }).tryPut(0);
    await assertRejects(() => g.waitForAll(), Error, "No more");
  });

  test("a continue node takes every signal, whatever its policy", async (g) => {
    for (const policy of ["rejecting", "rejectingLightweight"] as const) {
      const node = new ContinueNode(g, countFirings, { policy, state: 0 });
      putAll(node, range(50));
      await g.waitForAll();
      assertEquals(await node.copyBody(), 50);
    }
  });

  test("flatten2d can be measured and read again, even over iterators", () => {
    const view = flatten2d([new Set([1, 2]).values(), [3], [4, 5].values()]);
    const [first] = view;
    assertEquals([first, view.size(), [...view], [...view]], [1, 5, [1, 2, 3, 4, 5], [1, 2, 3, 4, 5]]);
  });
});
