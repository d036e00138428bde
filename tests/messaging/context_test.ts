import { AsyncLocalStorage } from "node:async_hooks";
import { assertEquals, assertRejects } from "@std/assert";
import {
  BroadcastNode,
  flow,
  FunctionNode,
  Graph,
  InputNode,
  JoinNode,
  makeEdge,
  parallelFor,
  range,
  run,
} from "@millrace/flow";
import { SequencerNode, serial, unlimited, WriteOnceNode } from "@millrace/flow";
import { nextTurn } from "../../src/runtime/host.ts";
import { square } from "../flows/bodies.ts";
import { suite } from "../support/harness.ts";

const user = new AsyncLocalStorage<number | string>();
const who = (): unknown => user.getStore();
const USERS = [...range(0, 60)];

/** Has every user do `work` at once, and checks that each saw only themselves. */
async function assertOwn(work: (id: number) => Promise<Iterable<unknown>>): Promise<void> {
  const seen = await Promise.all(USERS.map((id) => user.run(id, async () => [...new Set(await work(id))])));
  assertEquals(seen, USERS.map((id) => [id]));
}

suite("Async context", (test) => {
  const bodies = {
    "a closure": who,
    "an async closure": () => nextTurn().then(who),
    "a thenable": () => ({ then: (resolve: (value: unknown) => void) => resolve(who()) }),
  };
  for (const [name, body] of Object.entries(bodies)) {
    test(`of ${name} is its call's, after a threaded node too`, async (g) => {
      for (const concurrency of [serial, unlimited]) {
        const [first, node] = [new FunctionNode(g, unlimited, square), new FunctionNode(g, concurrency, body)];
        makeEdge(first, node);
        await assertOwn((id) => g.call(first, id, node));
        await assertOwn(async () => [await run(body)]);
      }
    }, { batchSize: 16 });
  }

  test("of a key function, onDrop and onMiss is the call's", async () => {
    const heard = USERS.map((): unknown[] => []);
    const hear = (id: unknown): number => (heard[id as number].push(who()), id as number);
    const g = new Graph({ onDrop: hear, onMiss: hear });
    const [entry, dropper] = [new BroadcastNode<number>(g), new BroadcastNode<number>(g)];
    const [join, full] = [new JoinNode<[number, number]>(g, { keys: [hear, hear] }), new WriteOnceNode<number>(g)];
    full.tryPut(0);
    for (const next of [...join.inputPorts, full, dropper]) makeEdge(entry, next);
    makeEdge(dropper, full);
    await assertOwn((id) => g.call(entry, id, join).then(() => heard[id]));
    assertEquals(heard[7].length, 4);
  });

  test("of a key function that screens a direct put is its node's", (g) => {
    const seen = new Set<unknown>();
    const node = user.run("maker", () => new SequencerNode(g, (n: number) => (seen.add(who()), n)));
    user.run("putter", () => node.tryPut(0));
    assertEquals([node.tryGet()?.value, [...seen]], [0, ["maker"]]);
  });

  test("of a signal's listener is its body's", async (g) => {
    const node = new FunctionNode(
      g,
      unlimited,
      ({ begun, tell }: Record<string, (value?: unknown) => void>, { signal }) => {
        begun();
        return new Promise((resolve) => signal.addEventListener("abort", () => resolve(tell(who()))));
      },
    );
    await assertOwn(async () => {
      const controller = new AbortController();
      const told = Promise.withResolvers<unknown>();
      const message = { begun: () => void nextTurn().then(() => controller.abort()), tell: told.resolve };
      await assertRejects(() => g.call(node, message, node, { signal: controller.signal }));
      return [await told.promise];
    });
  });

  test("of a flow's source, steps and handlers, and of a loop's closure, is the caller's", () =>
    assertOwn(async () => {
      const seen: unknown[] = [];
      const note = (): number => seen.push(who());
      function* source(): Generator<number> {
        try {
          for (;;) yield note();
        } finally {
          note();
        }
      }
      const steps = flow(source, { onProgress: note }).map(square).map((n) => {
        if (note() && n === 1) throw new Error("One");
      }, { onError: note }).take(30);
      const stream = steps.toStream();
      await nextTurn();
      await user.run("a server's own", () => stream.pipeTo(new WritableStream()));
      await steps.toArray();
      await parallelFor(0, 9, note);
      return seen;
    }));

  test("of other work is the one in which its node was made", async (g) => {
    const seen = new Set<unknown>();
    const note = (): number => seen.add(who()).size;
    function* source(): Generator<number> {
      for (const _ of USERS) yield note();
    }
    const [input, node] = user.run("maker", () =>
      [
        new InputNode(g, source),
        new FunctionNode(g, unlimited, () => {
          throw note();
        }, { policy: "lightweight", onError: note }),
      ] as const);
    await user.run("another", () => {
      makeEdge(input, node);
      node.tryPut(0);
      input.activate();
      return g.waitForAll();
    });
    assertEquals([...seen], ["maker"]);
  });
});
