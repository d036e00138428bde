import { spawnSync } from "node:child_process";
import process from "node:process";
import { root } from "./paths.js";
import type { Command } from "./runtimes.ts";

export interface Step {
  readonly name: string;
  readonly command: Command;
  readonly env?: Readonly<Record<string, string>>;
}

/** Runs every step, even after a failure, then prints a summary and sets the exit code. */
export function runSteps(steps: readonly Step[]): void {
  const summary = steps.map(({ name, command: [program, ...args], env }) => {
    console.log(`\n== ${name}`);
    const start = performance.now();
    const { status, error } = spawnSync(program, args, {
      cwd: root,
      env: { ...process.env, ...env },
      stdio: "inherit",
    });
    if (error) console.error(`Cannot run ${program}: ${error.message}`);
    if (status !== 0) process.exitCode = 1;
    return `${status === 0 ? "ok    " : "FAILED"} ${name} (${((performance.now() - start) / 1000).toFixed(1)} s)`;
  });
  console.log(`\n${summary.join("\n")}`);
}
