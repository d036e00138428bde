import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { root } from "../../scripts/paths.js";
import { type Reading, type Side, type Stream, threads, type Trial, Unavailable } from "../harness/row.ts";
import { Tally } from "../harness/tally.ts";

const source = fileURLToPath(new URL("./onetbb.cpp", import.meta.url));
const flags = ["-std=c++17", "-O3", "-DNDEBUG", "-pthread"];

/** The compiled program, cached by the hash of its source and flags. */
function compile(): string {
  const hash = createHash("sha256").update(readFileSync(source)).update(flags.join()).digest("hex").slice(0, 12);
  const program = join(root, "node_modules/.cache/millrace", `onetbb-${hash}`);
  if (existsSync(program)) return program;
  const probe = spawnSync("c++", ["-E", "-x", "c++", "-"], { input: "#include <oneapi/tbb/version.h>\n" });
  if (probe.status !== 0) throw new Unavailable("it needs a C++ compiler and oneTBB (on Debian, g++ and libtbb-dev)");
  mkdirSync(dirname(program), { recursive: true });
  execFileSync("c++", [...flags, source, "-o", program, "-ltbb"]);
  return program;
}

/** The graph that onetbb.cpp has under this name, fed the numbers from 0. */
export function oneTbbSide(graph: string, { count, load }: Stream<number>): Side {
  return {
    name: "oneTBB",
    operations: count,
    open(): Trial {
      const program = compile();
      const right = Tally.of(count, load().expected);
      const tally = new Tally();
      return {
        run(): Reading {
          const output = execFileSync(program, [graph, String(count), String(threads)], { encoding: "utf8" });
          const { cost, cpuMs, ...totals }: Reading & Pick<Tally, "count" | "sum"> = JSON.parse(output);
          Object.assign(tally, totals);
          return { cost, cpuMs };
        },
        check: () => tally.settle(right),
      };
    },
  };
}
