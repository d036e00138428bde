/** A program that takes one result from each of many iterators, and forgets them. It must exit by itself. */

import process from "node:process";
import v8 from "node:v8";
import vm from "node:vm";
import { configure, flow, parallelPipeline } from "@millrace/flow";
import { counter, valueOf } from "../support/gates.ts";
import { echo, endless, endlessLater, type Spring } from "./bodies.ts";

const KINDS: Record<string, (spring: Spring, ownerWorks: boolean) => AsyncIterable<unknown>> = {
  "a closure": (spring) => flow(endless(spring)).map((item) => item),
  "a threaded step": (spring, ownerWorks) => flow(endless(spring), { ownerWorks }).map(echo),
  "onProgress": (spring, ownerWorks) => flow(endless(spring), { ownerWorks, onProgress() {} }).map(echo),
  "a pipeline": (spring, ownerWorks) => parallelPipeline(endless(spring), [echo], { ownerWorks }),
  "a flatMap": (spring, ownerWorks) => flow([spring], { ownerWorks }).flatMap(endless),
  "an async flatMap": (spring, ownerWorks) => flow([spring], { ownerWorks }).flatMap(endlessLater),
};

function collectGarbage(): void {
  const { Bun } = globalThis as { Bun?: { gc(now: boolean): void } };
  if (Bun) return Bun.gc(true);
  v8.setFlagsFromString("--expose-gc");
  vm.runInNewContext("gc")();
}

/** Drops `count` iterators of each kind, and returns a function that names the kinds of which none has been closed. */
async function drop(count: number): Promise<() => string[]> {
  const springs: [string, Spring][] = [];
  for (const [name, make] of Object.entries(KINDS)) {
    for (const ownerWorks of [false, true]) {
      const spring = { bytes: 2 ** 14, made: counter(), begun: counter(), closed: counter() };
      springs.push([`${name}, ownerWorks ${ownerWorks}`, spring]);
      for (let time = 0; time < count; time++) await make(spring, ownerWorks)[Symbol.asyncIterator]().next();
    }
  }
  return () => springs.filter(([, { closed }]) => valueOf(closed) === 0).map(([name]) => name);
}

configure({ threads: Number(process.argv[2]), memory: 64 * 2 ** 20 });
// A collector that scans the stack may keep an iterator by chance, so there are two of each.
const unclosed = await drop(2);
for (let round = 0; unclosed().length > 0; round++) {
  if (round === 200) throw new Error(`Never closed: ${unclosed().join("; ")}`);
  collectGarbage();
  await new Promise((resolve) => setTimeout(resolve, 5));
}
console.log("collected");
await drop(1);
console.log("dropped");
