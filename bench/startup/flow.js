import process from "node:process";
import { report } from "./report.js";

const [threads, message] = process.argv.slice(2).map(Number);

await report(async () => {
  const { addOne, flow } = await import("./flow_body.js");
  flow.configure({ threads });
  const g = new flow.Graph();
  const stage = new flow.FunctionNode(g, flow.unlimited, addOne);
  return new Promise((resolve) => {
    flow.makeEdge(stage, new flow.FunctionNode(g, flow.serial, (/** @type {number} */ n) => resolve(n)));
    stage.tryPut(message);
  });
});
process.exit();
