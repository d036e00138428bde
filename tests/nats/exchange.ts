// Usage: exchange.ts ADDRESS NAME...
// Exchanges the samples with each service, and prints its name.
import { deepStrictEqual } from "node:assert";
import process from "node:process";
import { FunctionNode, Graph, type NodeError, serial } from "@millrace/flow";
import { remote } from "@millrace/flow/nats";
import { connectTo } from "./processes.ts";
import { assertIsSampleError, samples } from "./samples.ts";

const [address, ...names] = process.argv.slice(2);
const connection = await connectTo(address);
const g = new Graph();
for (const name of names) {
  const node = new FunctionNode(g, serial, await remote(connection, name));
  deepStrictEqual(await g.call(node, samples(), node), [samples()]);
  assertIsSampleError(await g.call(node, "throw", node).catch((error: NodeError) => error.cause));
  console.log(name);
}
await connection.close();
