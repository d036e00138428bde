import { spawn } from "node:child_process";
import process from "node:process";
import { root } from "./paths.js";
import type { Command } from "./runtimes.ts";

export interface Step {
  readonly name: string;
  readonly command: Command;
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** By default, the checkout's top folder. */
  readonly cwd?: string;
}

export interface StepOptions {
  /** Starts no more steps after a failure. */
  readonly bail?: boolean;
  /** How many steps run at once. One step at a time writes straight to the terminal. */
  readonly concurrency?: number;
  /** Chooses what to show of the output of a step that ran beside others. */
  readonly report?: (output: string, passed: boolean) => string;
}

/** Runs the steps, ends the log with the output of those that failed and a summary, and sets the exit code. */
export async function runSteps(steps: readonly Step[], options: StepOptions = {}): Promise<void> {
  const { bail = false, concurrency = 1, report = (output) => output } = options;
  const [summary, failures]: string[][] = [[], []];
  const start = performance.now();
  await inParallel(steps, concurrency, async (step) => {
    if (isInterrupted || (bail && failures.length > 0)) return;
    if (concurrency === 1) console.log(`\n== ${step.name}`);
    const stepStart = performance.now();
    const { passed, output } = await execute(step, concurrency === 1);
    const line = `${passed ? "ok    " : "FAILED"} ${step.name} (${secondsSince(stepStart)} s)`;
    const shown = report(output, passed).trimEnd();
    if (concurrency > 1) console.log(passed && shown ? `${line}\n${shown}` : line);
    if (concurrency === 1 || !passed) summary.push(line);
    if (!passed) failures.push(shown && `\n== ${step.name}\n${shown}\n`);
  });
  if (failures.length > 0 || isInterrupted) process.exitCode = 1;
  const outcome = isInterrupted ? "Interrupted" : failures.length > 0 ? "Failed" : "Passed";
  console.log([failures.join(""), ...summary, `${outcome} after ${secondsSince(start)} s`].join("\n"));
}

/** Starts the items in order, with at most `concurrency` under way. */
export async function inParallel<T>(
  items: readonly T[],
  concurrency: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const remaining = items.values();
  await Promise.all(Array.from({ length: concurrency }, async () => {
    for (const item of remaining) await work(item);
  }));
}

let isInterrupted = false;

/** A signal ends the step instead of this process, which can then clean up. */
function execute(step: Step, isLive: boolean): Promise<{ passed: boolean; output: string }> {
  const { command: [program, ...args], env, cwd = root } = step;
  const child = spawn(program, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: isLive ? "inherit" : ["ignore", "pipe", "pipe"],
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream?.setEncoding("utf8").on("data", (text) => output += text);
  const interrupt = (): void => {
    isInterrupted = true;
    child.kill();
  };
  process.setMaxListeners(0).on("SIGINT", interrupt).on("SIGTERM", interrupt);
  return new Promise((resolve) => {
    child.on("error", (error) => console.error(`Cannot run ${program}: ${error.message}`));
    child.on("close", (code, signal) => {
      process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
      resolve({ passed: code === 0, output: signal ? `${output}\nEnded by ${signal}` : output });
    });
  });
}

function secondsSince(start: number): string {
  return ((performance.now() - start) / 1000).toFixed(1);
}
