/** Checks the Promela models over every interleaving. Needs `spin` and a C compiler. */

import { execFileSync } from "node:child_process";
import { copyFileSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, it } from "node:test";
import { assertGreater, assertMatch, assertNotMatch } from "@std/assert";
import { root } from "../../scripts/paths.js";

const TIMEOUT_MS = 300_000;

/** The verifier's report on a model, with the step `omitted` taken out if one is named. */
function verify(model: string, omitted?: string): string {
  const cwd = mkdtempSync(join(tmpdir(), "millrace-model-"));
  const run = (program: string, ...args: string[]): string =>
    execFileSync(program, args, { cwd, encoding: "utf8", timeout: TIMEOUT_MS });
  try {
    copyFileSync(model, join(cwd, "model.pml"));
    run("spin", ...omitted ? [`-D${omitted}`] : [], "-a", "model.pml");
    run("cc", omitted ? "-O0" : "-O1", "-w", "-DSAFETY", "-DMEMLIM=2048", "-o", "pan", "pan.c");
    // Threads never end, so each model asserts for itself what must hold once all are blocked.
    return run(join(cwd, "pan"), "-E", "-n", "-w22");
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

for (const name of ["sleep", "edge"]) {
  const model = join(root, `tests/models/${name}.pml`);
  const steps = new Set(readFileSync(model, "utf8").match(/\bNO_[A-Z_]+/g));

  describe(`The ${name} model`, () => {
    it("holds in every interleaving", (context) => {
      const report = verify(model);
      assertMatch(report, /errors: 0\b/);
      assertNotMatch(report, /search depth too small|Search not completed|MEMLIM/);
      assertGreater(steps.size, 0);
      context.diagnostic(`${report.match(/(\S+) states, stored/)![1]} states`);
    });

    for (const step of steps) {
      it(`fails with ${step.toLowerCase().replaceAll("_", " ")}`, () => {
        assertMatch(verify(model, step), /pan:1: assertion violated (?!- invalid array index)/);
      });
    }
  });
}
