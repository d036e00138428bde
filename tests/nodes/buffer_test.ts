/** What the four buffering nodes have in common, and what is the plain buffer's own. */

import { assert, assertEquals, assertFalse, assertRejects } from "@std/assert";
import {
  type BufferingNode,
  BufferNode,
  type BufferOptions,
  FunctionNode,
  type Graph,
  makeEdge,
  NodeError,
  PriorityQueueNode,
  QueueNode,
  SequencerNode,
  serial,
  unlimited,
} from "@millrace/flow";
import { failIfNegative, gated, same } from "../graph/bodies.ts";
import { assertStats } from "../support/checks.ts";
import { gate, open, reaches } from "../support/gates.ts";
import { collect, putAll, range, sorted, takeAll } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { isPending } from "../support/waits.ts";

type Buffering = BufferingNode<number> & { clone(): Buffering };

const BOUNDABLE: Record<string, (g: Graph, options?: BufferOptions) => Buffering> = {
  BufferNode: (g, options) => new BufferNode(g, options),
  QueueNode: (g, options) => new QueueNode(g, options),
  PriorityQueueNode: (g, options) => new PriorityQueueNode(g, options),
};

const KINDS = { ...BOUNDABLE, SequencerNode: (g: Graph): Buffering => new SequencerNode(g, (n: number) => n) };

async function drain(buffer: Buffering): Promise<number[]> {
  const taken: number[] = [];
  for await (const n of buffer) taken.push(n);
  return taken;
}

suite("Buffering nodes", (test) => {
  for (const [kind, create] of Object.entries(KINDS)) {
    test(`${kind} offers nothing while it is empty`, (g) => {
      const buffer = create(g);
      assertEquals([buffer.tryGet(), buffer.tryReserve()], [undefined, undefined]);
      assertEquals([buffer.tryRelease(), buffer.tryConsume()], [false, false]);
    });

    test(`${kind} has one reservation at a time, which ends in a release or a consume`, (g) => {
      const buffer = create(g);
      putAll(buffer, range(3));
      const first = buffer.tryReserve()!;
      assertEquals(buffer.tryReserve(), undefined);
      assertEquals([buffer.tryRelease(), buffer.tryRelease()], [true, false]);
      assertEquals(buffer.tryReserve(), first);
      assertEquals([buffer.tryConsume(), buffer.tryConsume()], [true, false]);
      assertEquals(sorted([first.value, ...takeAll(buffer)]), range(3));
      assertStats(g, buffer, { received: 3, completed: 3, queued: 0 });
    });

    test(`${kind} accepts but does not push during a reservation, and pushes again after it`, async (g) => {
      for (const consumes of [false, true]) {
        const buffer = create(g);
        buffer.tryPut(0);
        assertEquals(buffer.tryReserve(), { value: 0 });
        assertEquals(buffer.tryGet(), undefined);
        const seen = collect(g, buffer);
        putAll(buffer, [1, 2]);
        await g.waitForAll();
        assertEquals(seen, []);
        assert(consumes ? buffer.tryConsume() : buffer.tryRelease());
        await g.waitForAll();
        assertEquals(sorted(seen), consumes ? [1, 2] : [0, 1, 2]);
      }
    });

    test(`${kind} hands each message out once, when pushes, gets and reservations compete`, async (g) => {
      const buffer = create(g);
      const sender = new FunctionNode(g, unlimited, same);
      makeEdge(sender, buffer);
      const lists = range(2).map(() => {
        const taker = new FunctionNode(g, serial, same, { policy: "rejecting" });
        makeEdge(buffer, taker);
        return collect(g, taker);
      });
      const taken: number[] = [];
      for (const n of range(2000)) {
        await sender.put(n);
        const item = n % 3 === 0 ? buffer.tryGet() : buffer.tryReserve();
        if (item && n % 3 === 1) assert(buffer.tryRelease());
        else if (item && (n % 3 === 0 || buffer.tryConsume())) taken.push(item.value);
      }
      await g.waitForAll();
      assertEquals(sorted([...taken, ...lists.flat()]), range(2000));
    });

    test(`${kind} is drained by for await until the graph is idle`, async (g) => {
      const buffer = create(g);
      assertEquals(await drain(buffer), []);
      const sender = new FunctionNode(g, unlimited, same);
      makeEdge(sender, buffer);
      putAll(sender, range(1000));
      const lists = await Promise.all([drain(buffer), drain(buffer)]);
      assertEquals(sorted(lists.flat()), range(1000));
    });

    test(`${kind} yields to for await as messages come, while a producer holds reserveWait`, async (g) => {
      const buffer = create(g);
      const items = buffer[Symbol.asyncIterator]();
      g.reserveWait();
      for (const value of range(3)) {
        const next = items.next();
        assert(await isPending(next));
        buffer.tryPut(value);
        assertEquals(await next, { done: false, value });
      }
      const last = items.next();
      g.releaseWait();
      assert((await last).done);
    });

    test(`${kind} passes on its successor's fullness`, async (g) => {
      const buffer = create(g);
      const full = new QueueNode<number>(g, { capacity: 1 });
      makeEdge(buffer, full);
      full.tryPut(-1);
      assertFalse(buffer.tryPut(0));
      const put = buffer.put(0);
      assert(await isPending(put));
      full.tryGet();
      await Promise.all([put, g.waitForAll()]);
      assertEquals(takeAll(full), [0]);
    });

    test(`${kind}'s clone has no messages, reservation or edges`, async (g) => {
      const buffer = create(g);
      putAll(buffer, [0, 1]);
      buffer.tryReserve();
      const seen = collect(g, buffer);
      const clone = buffer.clone();
      putAll(clone, [0]);
      await g.waitForAll();
      assertEquals([clone.kind, takeAll(clone), seen], [buffer.kind, [0], []]);
    });
  }

  for (const [kind, create] of Object.entries(BOUNDABLE)) {
    test(`${kind} and its clone are full at their capacity, of which a reserved message takes a part`, async (g) => {
      const buffer = create(g, { capacity: 2 }).clone();
      assertEquals([0, 1, 2].map(buffer.tryPut), [true, true, false]);
      await g.waitForAll();
      const { value } = buffer.tryReserve()!;
      const put = buffer.put(3);
      assert(await isPending(put));
      buffer.tryConsume();
      await put;
      assertEquals(sorted([value, ...takeAll(buffer)]), [0, 1, 3]);
    });
  }

  test("for await yields what had arrived, and then throws the graph's failure", async (g) => {
    const buffer = new BufferNode<number>(g);
    const sender = new FunctionNode(g, serial, failIfNegative);
    makeEdge(sender, buffer);
    putAll(sender, [1, 2, -1]);
    const taken: number[] = [];
    await assertRejects(async () => {
      for await (const n of buffer) taken.push(n);
    }, NodeError);
    assertEquals(sorted(taken), [1, 2]);
  });

  test("for await ends when the graph is cancelled, with the result of a body that was running", async (g) => {
    const held = gate();
    const buffer = new BufferNode<number>(g);
    const sender = new FunctionNode(g, serial, gated, { data: held });
    makeEdge(sender, buffer);
    g.reserveWait();
    putAll(sender, [1, 2]);
    const drained = drain(buffer);
    await reaches(held.entered);
    g.cancel();
    open(held);
    assertEquals(await drained, [1]);
  });

  test("for await leaves the rest in the node when the loop is left", async (g) => {
    const buffer = new BufferNode<number>(g);
    putAll(buffer, range(3));
    for await (const _ of buffer) break;
    assertEquals(takeAll(buffer).length, 2);
  });

  test("BufferNode lets a get take any message but the reserved one", (g) => {
    const buffer = new BufferNode<number>(g);
    putAll(buffer, range(3));
    const { value } = buffer.tryReserve()!;
    assertEquals(sorted([value, ...takeAll(buffer)]), range(3));
    buffer.tryRelease();
    assertEquals(takeAll(buffer), [value]);
  });
});
