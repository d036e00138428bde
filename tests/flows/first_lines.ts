/** A program that prints the lengths of its input's first lines, as many as its argument says. */

import process from "node:process";
import { fileLines, flow } from "@millrace/flow";

const lines = flow(fileLines("/dev/stdin")).map((line) => line.length);
console.log((await lines.take(Number(process.argv[2])).toArray()).join());
