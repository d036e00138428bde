import { execFileSync, spawnSync } from "node:child_process";
import { type Reading, threads, Unavailable } from "../harness/row.ts";

export function requirePigz(): void {
  if (spawnSync("pigz", ["--version"]).status !== 0) throw new Unavailable("it is not installed");
}

export function pigz(input: string, output: string, level: number): Reading {
  // The shell's `times` is the portable way to learn a child's CPU time.
  const script = `pigz -p ${threads} -${level} -c "$1" > "$2" && times`;
  const start = performance.now();
  const times = execFileSync("sh", ["-c", script, "sh", input, output], { encoding: "utf8" });
  const cost = performance.now() - start;
  const seconds = [...times.matchAll(/(\d+)m([\d.]+)s/g)].reduce((sum, [, m, s]) => sum + 60 * +m + +s, 0);
  return { cost, cpuMs: 1000 * seconds };
}
