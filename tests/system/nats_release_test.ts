/** Processes of this checkout and of release 161954e, which is taken from the repository's history, serve each other. */

import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after } from "node:test";
import { assertEquals } from "@std/assert";
import { FunctionNode, Graph, serial } from "@millrace/flow";
import { root } from "../../scripts/paths.js";
import { brokerTest } from "../nats/checks.ts";
import { nodeErrorOf } from "../support/checks.ts";
import { runScript } from "../support/run.ts";
import { remote } from "@millrace/flow/nats";

const RELEASE = "161954e";

const release = mkdtempSync(join(tmpdir(), "millrace-release-"));
after(() => rmSync(release, { recursive: true }));
execFileSync("tar", ["-x", "-C", release], {
  input: execFileSync("git", ["archive", RELEASE], { cwd: root, maxBuffer: 2 ** 26 }),
});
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
