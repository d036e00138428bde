/** A program that takes one result of an endless pipeline, and forgets the rest. */

import { parallelPipeline } from "@millrace/flow";
import { endless } from "./sources.ts";

const results = parallelPipeline(endless((n) => n + 1).items, [(n: number) => 2 * n]);
console.log((await results.next()).value);
