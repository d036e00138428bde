// Usage: npm run soak -- [deno] [bun] [node] [retries] [failures] [graphs] [buffers] [megabytes]
//                        [--short] [--seed=N] [--threads=N] [--minutes=N]
// Runs each part on each runtime, in a process of its own that is stopped after --minutes.
import { join } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { configure } from "@millrace/flow";
import { root } from "../../scripts/paths.js";
import { selectRuntimes } from "../../scripts/runtimes.ts";
import { runScript } from "../support/run.ts";
import { runWithDeaths } from "./deaths.ts";
import { runBuffers, runGraphs } from "./memory.ts";

/** Allocators keep up to 300 MiB that has been freed, so it takes thousands of items to tell keeping them from that. */
const SIZES = {
  full: { messages: 10_000_000, kills: 200, graphs: 12_000, buffers: 100_000, megabytes: 8000 },
  short: { messages: 100_000, kills: 12, graphs: 4000, buffers: 30_000, megabytes: 4000 },
};

/** With room to spare, V8 grows its heaps rather than collect, which would pass for a leak of closed graphs. */
const V8_FLAGS = ["--max-old-space-size=64", "--max-semi-space-size=2"];
const SMALL_HEAP = { DENO_V8_FLAGS: V8_FLAGS.join(","), NODE_OPTIONS: V8_FLAGS.join(" ") };

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    short: { type: "boolean", default: false },
    seed: { type: "string", default: "1" },
    threads: { type: "string", default: "4" },
    minutes: { type: "string", default: "20" },
    /** Runs the named parts in this process. */
    here: { type: "boolean", default: false },
  },
});
const [seed, threads, minutes] = (["seed", "threads", "minutes"] as const).map((name) => {
  if (!/^[1-9]\d*$/.test(values[name])) refuse(`--${name} must be a whole number above 0: received ${values[name]}`);
  return Number(values[name]);
});
const { messages, kills, graphs, buffers, megabytes } = SIZES[values.short ? "short" : "full"];

const parts: Record<string, () => Promise<string>> = {
  retries: () => runWithDeaths({ seed, messages, kills, retries: 1 }),
  failures: () => runWithDeaths({ seed, messages, kills, retries: 0 }),
  graphs: async () => `${graphs} graphs, ${await runGraphs(graphs)}`,
  buffers: async () => `${buffers} buffers of 16 KiB, ${await runBuffers(buffers, 2 ** 14)}`,
  // Too few messages to fill a collector's nursery, so only their bytes can prompt it.
  megabytes: async () => `${megabytes} buffers of 1 MiB, ${await runBuffers(megabytes, 2 ** 20)}`,
};

const { selected, rest } = selectRuntimes(positionals);
const chosen = rest.length > 0 ? rest : Object.keys(parts);
for (const part of chosen) {
  if (!Object.hasOwn(parts, part)) refuse(`a part must be one of ${Object.keys(parts).join(", ")}: received ${part}`);
}

if (values.here) {
  configure({ threads });
  for (const part of chosen) console.log(await parts[part]());
} else {
  console.log(`Seed ${seed}, ${threads} threads`);
  const flags = ["--here", `--seed=${seed}`, `--threads=${threads}`, ...values.short ? ["--short"] : []];
  // Without the cache, each of Node's replacement threads strips the types from the whole library again.
  const env = { NODE_COMPILE_CACHE: join(root, "node_modules/.cache/node") };
  for (const runtime of selected) {
    for (const part of chosen) {
      const start = performance.now();
      const options = {
        runtime,
        timeoutMs: minutes * 60_000,
        env: part === "graphs" ? { ...env, ...SMALL_HEAP } : env,
      };
      const { code, stdout, stderr } = await runScript(new URL(import.meta.url), [part, ...flags], options);
      const seconds = ((performance.now() - start) / 1000).toFixed(1);
      const passed = code === 0 && stdout !== "";
      const detail = code === null ? "ended by a signal, or out of time" : stdout.trim();
      console.log(`${passed ? "ok  " : "FAIL"} ${runtime} ${part} (${seconds} s): ${detail}`);
      process.stderr.write(stderr);
      if (!passed) process.exitCode = 1;
    }
  }
}

function refuse(reason: string): never {
  console.error(`Cannot run the soak as ${reason}`);
  process.exit(2);
}
