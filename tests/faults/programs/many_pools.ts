// Starts pools and shuts them down, then prints how many of their heaps survive a full collection.
import { setImmediate as nextTurn } from "node:timers/promises";
import v8 from "node:v8";
import vm from "node:vm";
import { configure, FunctionNode, Graph, isMain, serial, shutdown, threaded } from "@millrace/flow";
import { onMap } from "../../../src/memory/struct.ts";

const POOLS = 4;
const echo = threaded(import.meta, (n: number) => n);

function collect(): void {
  const { Bun } = globalThis as { Bun?: { gc(now: boolean): void } };
  if (Bun) return Bun.gc(true);
  v8.setFlagsFromString("--expose-gc");
  vm.runInNewContext("gc")();
}

async function useOnePool(): Promise<void> {
  configure({ threads: 1, memory: 2 ** 23 });
  const g = new Graph();
  await g.call(new FunctionNode(g, serial, echo), 1);
  await shutdown();
}

if (isMain) {
  const heaps: WeakRef<ArrayBufferLike>[] = [];
  onMap((buffer) => buffer instanceof SharedArrayBuffer && heaps.push(new WeakRef(buffer)));
  for (let pool = 0; pool < POOLS; pool++) await useOnePool();
  await nextTurn();
  collect();
  console.log(JSON.stringify({ made: heaps.length, kept: heaps.filter((heap) => heap.deref()).length }));
}
