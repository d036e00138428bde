// Usage: side.ts GROUP ROW SIDE_INDEX
// Runs one side of a row (0 is ours) once for each line of input, and answers each with a line of JSON. To profile:
//   seq 20 | npx node --conditions=millrace-source --cpu-prof bench/side.ts graphs numbers-unlimited 0
import process from "node:process";
import { createInterface } from "node:readline";
import { loadRows } from "./harness/catalog.ts";
import { Unavailable } from "./harness/row.ts";
import { takeSample } from "./harness/sample.ts";
import type { Reply } from "./harness/side_process.ts";

function reply(message: Reply): void {
  console.log(JSON.stringify(message));
}

const [group, name, index] = process.argv.slice(2);
const row = (await loadRows(group)).find((row) => row.name === name);
const side = row && [row.ours, ...row.peers][Number(index)];
if (!side) throw new Error(`Cannot find side ${index} of row "${name}" in "${group}"`);

try {
  const trial = await side.open();
  for await (const _ of createInterface({ input: process.stdin })) reply(await takeSample(trial, side.operations));
  await trial.close?.();
} catch (error) {
  if (!(error instanceof Unavailable)) throw error;
  reply({ unavailable: error.message });
}
