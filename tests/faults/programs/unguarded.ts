// Has its body and its top-level work in one file, and forgets `if (isMain)`.
import { FunctionNode, Graph, serial, threaded } from "@millrace/flow";

const double = threaded(import.meta, (n: number) => 2 * n);

const g = new Graph();
new FunctionNode(g, serial, double).tryPut(1);
await g.waitForAll();
