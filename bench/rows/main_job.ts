/** examples/pgzip.ts on a real file: the start of the Node binary, which is the same for every runtime. */
import { ok } from "node:assert";
import { Buffer } from "node:buffer";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { pgzip } from "../../examples/pgzip.ts";
import { executable } from "../../scripts/paths.js";
import { type FlowOptions, flowSide } from "../harness/flow_side.ts";
import type { Row, Side, Trial } from "../harness/row.ts";
import { scratchFolder } from "../harness/scratch.ts";
import { pigz, requirePigz } from "../peers/pigz.ts";

const level = 6;

function compression(megabytes: number, compress: (input: string, output: string) => ReturnType<Trial["run"]>): Trial {
  const input = join(scratchFolder(), "input");
  const output = `${input}.gz`;
  // Repeats the binary where it is too short.
  const original = Buffer.alloc(megabytes * 1e6, readFileSync(executable("node")));
  writeFileSync(input, original);
  return {
    run: () => compress(input, output),
    check(): void {
      ok(gunzipSync(readFileSync(output)).equals(original), "The output does not decompress to the input");
      rmSync(output);
    },
  };
}

function ours(megabytes: number, options: FlowOptions = {}): Side {
  return flowSide(
    options,
    () => compression(megabytes, async (input, output) => void await pgzip(input, output, { level })),
  );
}

export const rows: readonly Row[] = [
  {
    name: "pgzip-pigz",
    work: `The main job on 100 MB, against pigz -p 2, both at level ${level}`,
    ours: ours(100),
    peers: [{
      name: "pigz",
      operations: 1,
      open(): Trial {
        requirePigz();
        return compression(100, (input, output) => pigz(input, output, level));
      },
    }],
    targets: [{ speed: 0.9 }],
    warmups: 0,
    rounds: 3,
  },
];
