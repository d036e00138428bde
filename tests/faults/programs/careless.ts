// Usage: careless.ts work|failure|rejection|idle
// Never closes its graph, and seldom waits for it.
import process from "node:process";
import { configure, FunctionNode, Graph, makeEdge, QueueNode, serial } from "@millrace/flow";
import { counter } from "../../support/gates.ts";
import { bumpLater, echo } from "../bodies.ts";
import { throwing } from "../throwers.ts";

const mode = process.argv[2];
configure({ threads: 2 });
const g = new Graph();
if (mode === "work") {
  const node = new FunctionNode(g, serial, echo);
  makeEdge(node, new FunctionNode(g, serial, (word: unknown) => console.log(word)));
  ["mill", "race"].forEach(node.tryPut);
} else if (mode === "idle") {
  new QueueNode(g).tryPut("at rest");
  new FunctionNode(g, serial, bumpLater, { data: counter() }).tryPut(3_600_000);
} else {
  new FunctionNode(g, serial, throwing).tryPut("subclass");
  if (mode === "rejection") await g.waitForAll();
}
