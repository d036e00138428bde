// Has a body fill its thread's JavaScript heap, and then uses the pool again.
import { configure, FunctionNode, Graph, serial } from "@millrace/flow";
import { echo, exhaustMemory } from "../bodies.ts";

configure({ threads: 1 });
const g = new Graph();
console.log(await g.call(new FunctionNode(g, serial, exhaustMemory), undefined).catch(String));
const node = new FunctionNode(g, serial, echo);
console.log(...await g.call(node, "alive", node));
