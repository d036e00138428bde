import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { parallelFor, run, shutdown } from "@millrace/flow";
import { blocked } from "../flows/bodies.ts";
import { counter, gate, open, reaches, valueOf } from "../support/gates.ts";
import { range } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { onBothSides } from "../support/sides.ts";
import { bins, single, tallies, type Tally } from "./instance_definitions.ts";
import * as bodies from "./instance_bodies.ts";

const add = (a: Tally, b: Tally): Tally => ({ ...a, count: a.count + b.count });

suite("Instances of thread-locals and buckets", (test) => {
  onBothSides(test, (test, side) => {
    test("keep a hundred jobs apart, and leave nothing behind", async () => {
      const results = await Promise.all(
        range(100).map(async (job) => {
          await using tally = tallies.instance({ job });
          await using own = bins.instance(job + 1);
          await parallelFor(0, 50 * job, side(bodies.count), { data: tally });
          await parallelFor(0, 7 * (job + 1), side(bodies.drop), { data: own });
          return [await tally.combine(add), [...own.combine((a, b) => a.map((n, bin) => n + b[bin]))]];
        }),
      );
      assertEquals(results, range(100).map((job) => [{ job, count: 50 * job }, range(job + 1).fill(7)]));
      assertEquals([await tallies.size(), bins.values()], [0, []]);
    });

    test("dispose of each value at clear and at close, and cannot be used after that", async () => {
      const disposals = counter();
      const [tally, own] = [tallies.instance({ job: 0, disposals }), bins.instance()];
      for (const [round, end] of [() => tally.clear(), () => tally.close()].entries()) {
        await run(side(bodies.use), { set: tally });
        await end();
        assertEquals(valueOf(disposals), round + 1);
      }
      await run(side(bodies.use), { set: own });
      assertEquals(own.local().length, 3);
      await Promise.all([own.close(), own.close(), tally.close()]);
      for (const set of [tally, own]) {
        assertThrows(() => set.local(), Error, "closed");
        await assertRejects(() => run(side(bodies.use), { set }), Error, "closed");
        await assertRejects(async () => await set.values(), Error, "closed");
      }
    });
  });

  test("each have the definition's count", async () => {
    await using first = single.instance();
    await using second = single.instance();
    first.set(5);
    await run(bodies.use, { set: second });
    await assertRejects(() => run(bodies.use, { set: first }), RangeError, "its count is 1");
    assertEquals([first.local(), second.exists()], [5, false]);
  }, { minThreads: 1 });

  test("close without waiting for another job's body, if they have no disposer", async () => {
    const [instance, held] = [single.instance(), gate()];
    await run(bodies.use, { set: instance });
    const call = run(blocked, 0, { data: held });
    await reaches(held.entered);
    try {
      await instance.close();
      assertThrows(() => instance.local(), Error, "closed");
    } finally {
      open(held);
      await call;
    }
  }, { minThreads: 1, maxThreads: 1, ownPool: true });

  test("lose a value with its thread, and keep a bucket", async () => {
    const [tally, own] = [tallies.instance({ job: 0 }), bins.instance(1)];
    await parallelFor(0, 1, bodies.count, { data: tally });
    await parallelFor(0, 1, bodies.drop, { data: own });
    await assertRejects(() => run(bodies.die), Error, "died");
    await assertRejects(() => tally.combine(add), Error, "lost");
    assertEquals(own.values().map(([n]) => n), [1]);
    await Promise.all([tally.close(), own.close()]);
  }, { minThreads: 1, maxThreads: 1, ownPool: true });

  test("close although a thread is replaced meanwhile", async () => {
    const [tally, held] = [tallies.instance({ job: 0 }), gate()];
    await run(bodies.use, { set: tally });
    const stuck = assertRejects(() => run(blocked, 0, { data: held, timeout: 200 }), DOMException);
    await reaches(held.entered);
    await tally.close();
    await stuck;
    open(held);
  }, { minThreads: 1, maxThreads: 1, ownPool: true });

  test("end with the pool", async () => {
    const disposals = counter();
    const tally = tallies.instance({ job: 0, disposals });
    await run(bodies.use, { set: tally });
    await shutdown();
    assertEquals(valueOf(disposals), 1);
    assertThrows(() => tally.local(), Error, "closed");
    await tally.close();
  }, { maxThreads: 1, ownPool: true });

  test("serve a job that runs inside a body", async () => {
    assertEquals(await run(bodies.wholeJob, 40), { job: 40, count: 40 });
  });

  test("refuse what cannot travel", async () => {
    assertThrows(() => tallies.instance({ job: (() => 0) as never }), TypeError, "argument.job");
    assertThrows(() => bins.instance(0), RangeError, "length");
    await assertRejects(() => run(bodies.use, { set: tallies }), TypeError, "pass an instance()");
  });
});
