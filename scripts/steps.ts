import { spawnSync } from "node:child_process";
import process from "node:process";
import { root } from "./paths.js";
import type { Command } from "./runtimes.ts";

export interface Step {
  readonly name: string;
  readonly command: Command;
  readonly env?: Readonly<Record<string, string>>;
}

/**
 * Runs the steps, then prints a summary and sets the exit code. A failure ends the run only with `bail`, which leaves
 * its report at the end of the log.
 */
export function runSteps(steps: readonly Step[], { bail = false }: { bail?: boolean } = {}): void {
  const summary: string[] = [];
  for (const step of steps) {
    console.log(`\n== ${step.name}`);
    const start = performance.now();
    const passed = passes(step);
    summary.push(`${passed ? "ok    " : "FAILED"} ${step.name} (${((performance.now() - start) / 1000).toFixed(1)} s)`);
    if (passed) continue;
    process.exitCode = 1;
    if (bail) break;
  }
  console.log(`\n${summary.join("\n")}`);
}

function passes({ command: [program, ...args], env }: Step): boolean {
  const { status, error } = spawnSync(program, args, { cwd: root, env: { ...process.env, ...env }, stdio: "inherit" });
  if (error) console.error(`Cannot run ${program}: ${error.message}`);
  return status === 0;
}
