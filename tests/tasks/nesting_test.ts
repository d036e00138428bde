import { assertEquals } from "@std/assert";
import { parallelMap } from "@millrace/flow";
import { suite } from "../support/harness.ts";
import { whileThreadsAreHeld, withAndWithoutOwner } from "./algorithms.ts";
import * as bodies from "./bodies.ts";

suite("An algorithm inside a threaded body", (test, threads) => {
  withAndWithoutOwner(test, (test, options) => {
    const outcomes = (body: typeof bodies.nested): Promise<unknown[]> => {
      const job = (): Promise<unknown[]> => parallelMap([undefined, true, false], body, options);
      return options.ownerWorks ? whileThreadsAreHeld(threads, job) : job();
    };
    const expected = Array(3).fill({ stayed: true, changes: 10, reduced: "[0,2)[2,4)", folded: 285 });

    test("runs on the body's thread, and copies nothing", async () => {
      assertEquals(await outcomes(bodies.nested), expected);
    }, { minThreads: 1 });

    test("gives the same results after the body has awaited", async () => {
      for (const outcome of await parallelMap([undefined, true, false], bodies.nestedAfterAwait, options)) {
        const { reduced, folded } = outcome as typeof expected[0];
        assertEquals([reduced, folded], ["[0,2)[2,4)", 285]);
      }
    });
  });
});
