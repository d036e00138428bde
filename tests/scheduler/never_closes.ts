/** Puts three messages and returns. Its argument is the number of threads. */

import process from "node:process";
import { configure, FunctionNode, Graph, isMain, makeEdge, serial, threaded } from "@millrace/flow";

const double = threaded(import.meta, (n: number) => 2 * n);

if (isMain) {
  configure({ threads: Number(process.argv[2]) });
  const g = new Graph();
  const node = new FunctionNode(g, serial, double);
  makeEdge(node, new FunctionNode(g, serial, (n: number) => console.log(`${n}`)));
  for (const n of [1, 2, 3]) node.tryPut(n);
}
