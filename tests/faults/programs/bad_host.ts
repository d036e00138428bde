// Usage: bad_host.ts throws|idles|crashes
// Runs a graph on a host whose `Worker` is of no use.
import { EventEmitter } from "node:events";
import process from "node:process";

const mode = process.argv[2];

class UselessWorker extends EventEmitter {
  constructor() {
    super();
    if (mode === "throws") throw new Error("Not implemented");
    if (mode === "crashes") setTimeout(() => this.emit("error", new Error("No such module")) && this.emit("exit", 1));
  }
  postMessage(): void {}
  unref(): void {}
  async terminate(): Promise<void> {}
}

const { getBuiltinModule } = process;
const workerThreads = { ...getBuiltinModule("node:worker_threads"), Worker: UselessWorker };
process.getBuiltinModule = (id: string) => id === "node:worker_threads" ? workerThreads : getBuiltinModule(id) as never;

// The library looks at its host as it is imported.
const { configure, FunctionNode, Graph, maxConcurrency, serial, shutdown } = await import("@millrace/flow");
const { echo } = await import("../bodies.ts");

configure({ threads: 2 });
const g = new Graph();
const node = new FunctionNode(g, serial, echo);
console.log(await g.call(node, "ran", node).then(([word]) => `${word} on ${maxConcurrency()}`, String));
await shutdown();
