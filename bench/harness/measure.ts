import type { Runtime } from "../../scripts/runtimes.ts";
import type { Row } from "./row.ts";
import type { Sample } from "./sample.ts";
import { SideProcess } from "./side_process.ts";

/** Three isolates compile on two cores, and fresh pages are dear, so a side takes several runs to settle. */
const WARMUPS = 5;

export interface Outcome {
  readonly side: string;
  readonly samples: Sample[];
  /** Why the side dropped out. */
  error?: Error;
}

/** Runs a row's sides in turns, so that a change in the machine's load hits them all. Ours is the first outcome. */
export async function measure(
  runtime: Runtime,
  group: string,
  row: Row,
  rounds: number = row.rounds ?? 5,
): Promise<Outcome[]> {
  const outcomes = [row.ours, ...row.peers].map(({ name }): Outcome => ({ side: name, samples: [] }));
  const processes: SideProcess[] = [];
  for (let round = -(row.warmups ?? WARMUPS); round < rounds; round++) {
    for (let turn = 0; turn < outcomes.length; turn++) {
      // Rotate, so that no side always goes first.
      const index = (turn + Math.abs(round)) % outcomes.length;
      const outcome = outcomes[index];
      if (outcome.error) continue;
      try {
        // Started on its first turn, since starting would disturb another side's run.
        const sample = await (processes[index] ??= new SideProcess(runtime, group, row.name, index)).sample();
        if (round >= 0) outcome.samples.push(sample);
      } catch (error) {
        outcome.error = error as Error;
      }
    }
  }
  await Promise.all(processes.map((side) => side.close()));
  return outcomes;
}
