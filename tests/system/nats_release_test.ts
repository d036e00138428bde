/**
 * Processes of this checkout and of release 161954e serve each other. The archive has that commit's library and its two
 * test programs, as `git archive` gave them, since a checkout may lack the history.
 */

import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after } from "node:test";
import { assertEquals } from "@std/assert";
import { FunctionNode, Graph, serial } from "@millrace/flow";
import { remote } from "@millrace/flow/nats";
import { root } from "../../scripts/paths.js";
import { brokerTest } from "../nats/checks.ts";
import { nodeErrorOf } from "../support/checks.ts";
import { runScript } from "../support/run.ts";

const release = mkdtempSync(join(tmpdir(), "millrace-release-"));
after(() => rmSync(release, { recursive: true }));
execFileSync("tar", ["-xzf", join(root, "tests/nats/version1/release.tar.gz"), "-C", release]);
symlinkSync(join(root, "node_modules"), join(release, "node_modules"));

brokerTest("old and new callers get the same answers from old and new servers", async (broker) => {
  await Promise.all([broker.serve("node", "old", "exchange", {}, release), broker.serve("node", "new", "exchange")]);
  for (const checkout of [release, root]) {
    const result = await runScript(join(checkout, "tests/nats/exchange.ts"), [broker.address, "old", "new"]);
    assertEquals(result, { code: 0, stdout: "old\nnew\n", stderr: "" });
  }
});

brokerTest("an old server refuses a value that it does not know, and says what to do", async (broker) => {
  await broker.serve("node", "old", "exchange", {}, release);
  await using g = new Graph();
  const node = new FunctionNode(g, serial, await remote(await broker.connect(), "old"));
  await nodeErrorOf(g.call(node, new URL("file:///mill")), "upgrade @millrace/flow on the older side");
});
