// Usage: logs.ts LINES return|exit|die|block
// Logs from pool threads, and then ends as abruptly as it can.
import process from "node:process";
import { configure, FunctionNode, Graph, serial, unlimited } from "@millrace/flow";
import { gate, reaches } from "../../support/gates.ts";
import { log, logThenBlock, logThenDie } from "../bodies.ts";
import { range } from "../../support/graphs.ts";

const [lines, ending] = [Number(process.argv[2]), process.argv[3]];
configure({ threads: 2 });
const g = new Graph({ onError() {} });
if (ending === "block") {
  const data = gate();
  new FunctionNode(g, serial, logThenBlock, { data }).tryPut(lines);
  await reaches(data.entered);
} else {
  if (ending === "die") new FunctionNode(g, serial, logThenDie).tryPut(lines);
  else range(lines).forEach(new FunctionNode(g, unlimited, log).tryPut);
  await g.waitForAll();
}
if (ending !== "return") process.exit(0);
