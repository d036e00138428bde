/** The long parts of a flow that has the pool to itself keep nothing waiting. */

import { assertEquals, assertRejects } from "@std/assert";
import { flow, FunctionNode, range, unlimited } from "@millrace/flow";
import { section } from "../../src/body/section.ts";
import { Job } from "../../src/engine/jobs.ts";
import { inletAt } from "../../src/engine/records.ts";
import { offer } from "../../src/engine/routing.ts";
import { settle } from "../../src/engine/settling.ts";
import { POOL } from "../../src/memory/areas.ts";
import { members } from "../../src/memory/chain.ts";
import { locked } from "../../src/memory/lock.ts";
import { storeReference } from "../../src/memory/values.ts";
import { vertexOf } from "../../src/owner/node.ts";
import { firstIn } from "../../src/scheduler/ready_queues.ts";
import { Pool, Worker, workers } from "../../src/scheduler/worker.ts";
import { StallCheck } from "../../src/scheduler/sleep.ts";
import { bump, type Counter, counter, reaches } from "../support/gates.ts";
import { suite } from "../support/harness.ts";
import { eventually } from "../support/waits.ts";
import * as bodies from "./bodies.ts";

/** Under the lock. */
function longJobs(): number {
  return workers().flatMap((worker) => members(worker + Worker.jobs))
    .filter((job) => (Job.stallChecks[job] & StallCheck.slow) !== 0 && Job.isPreempted[job] === 0).length;
}

/** Calls `use` once an endless flow has a long part on every thread. */
async function withLongParts(
  threads: number,
  use: (isSlow: Counter, failures: Counter) => Promise<void>,
): Promise<void> {
  const [controller, isSlow, failures] = [new AbortController(), counter(), counter()];
  const endless = flow(range(0, Infinity), { signal: controller.signal, ordered: false })
    .forEach(bodies.turnsSlow, { data: isSlow, onError: () => bump(failures) });
  await eventually(() => locked(longJobs) === threads);
  await use(isSlow, failures);
  controller.abort(new Error("Enough"));
  bump(isSlow);
  await assertRejects(() => endless, Error, "Enough");
}

suite("A flow's long parts", (test, threads) => {
  test("are preempted as soon as other work is ready, which goes next", (g) => {
    const node = new FunctionNode(g, unlimited, bodies.square);
    const { address } = vertexOf(node);
    return withLongParts(threads, async () => {
      const contest = (): { left: number; next: number } | undefined => {
        if (longJobs() === 0) return undefined;
        offer(inletAt(address, 0), storeReference(3));
        settle();
        return { left: longJobs(), next: firstIn(POOL + Pool.readyQueue) };
      };
      let seen: ReturnType<typeof contest>;
      await eventually(() => (seen = section(contest)) !== undefined);
      assertEquals(seen, { left: 0, next: address });
      assertEquals(await g.call(node, 7, node), [49]);
    });
  }, { minThreads: 1 });

  test("report what they have done if their items turn slow", () =>
    withLongParts(threads, async (isSlow, failures) => {
      bump(isSlow);
      await reaches(failures);
    }), { minThreads: 1 });
});
