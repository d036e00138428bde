/** Runs `deno doc --lint` on every entry point. */
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { root } from "../paths.js";
import { binary } from "../runtimes.ts";

/** Deno calls any type private that no entry point exports, also one that a peer dependency documents. */
const PEER_TYPE = /^error\[private-type-ref\].* private type '(Hono|\$ZodType|NatsConnection)'/;

const entryPoints = Object.values<string>(JSON.parse(readFileSync(join(root, "deno.json"), "utf8")).exports);
const { status, stderr } = spawnSync(binary("deno"), ["doc", "--lint", ...entryPoints], {
  cwd: root,
  encoding: "utf8",
  env: { ...process.env, NO_COLOR: "1" },
});

const reports = stderr.split(/^(?=error\b)/m);
const excused = reports.filter((report) => PEER_TYPE.test(report)).length;
if (status === 0 || stderr.includes(`Found ${excused} documentation lint error`)) {
  console.log(`Checked the JSDoc of ${entryPoints.join(", ")}`);
} else {
  const faults = reports.filter((report) => report.startsWith("error[") && !PEER_TYPE.test(report));
  console.error(faults.join("") || stderr);
  process.exitCode = 1;
}
