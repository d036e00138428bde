import { assertThrows } from "@std/assert";
import { QueueNode } from "@millrace/flow";
import { executeJob } from "../../src/body/section.ts";
import { markDirty } from "../../src/engine/activity.ts";
import { locked } from "../../src/memory/lock.ts";
import { vertexOf } from "../../src/owner/node.ts";
import { suite } from "../support/harness.ts";

suite("The assertions on the lock", (test) => {
  test("keep the engine from being used without the lock", (g) => {
    assertThrows(() => markDirty(vertexOf(new QueueNode(g)).address), Error, "without its lock");
  }, { maxThreads: 0 });

  test("keep a body from running under it", () => {
    assertThrows(() => locked(() => executeJob(0, Infinity)), Error, "under the engine's lock");
  }, { maxThreads: 0 });
});
