import process from "node:process";
import { Bench } from "tinybench";
import type { Reading, Trial } from "./row.ts";

/** One run's figures, per operation. */
export type Sample = Required<Reading>;

/** The CPU time of all this process's threads so far. */
export function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Times and checks a single run, so that the caller can give the other sides a turn between two. */
export async function takeSample(trial: Trial, operations: number): Promise<Sample> {
  let reading: Reading | undefined;
  let cpu = 0;
  const bench = new Bench({ iterations: 1, time: 0, warmup: false, throws: true });
  bench.add("run", async () => void (reading = await trial.run() ?? undefined), {
    async: true,
    beforeEach: () => void (cpu = -cpuMs()),
    afterEach: () => void (cpu += cpuMs()),
  });
  const [{ result }] = await bench.run();
  if (result.state !== "completed") throw new Error(`Cannot time the run as it ended ${result.state}`);
  await trial.check();
  return { cost: (reading?.cost ?? result.latency.p50) / operations, cpuMs: (reading?.cpuMs ?? cpu) / operations };
}
