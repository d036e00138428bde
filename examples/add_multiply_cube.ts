/**
 * Adds 1 to each number, doubles it and cubes it: add_multiply_cube.ts [NUMBER...]
 *
 * Bodies this small cost less than scheduling them would. A lightweight node runs on the thread that puts to it, so
 * each number passes through all three nodes on one thread.
 */

import process from "node:process";
import { FunctionNode, Graph, isMain, makeEdge, threaded, unlimited } from "@millrace/flow";

const addOne = threaded(import.meta, (n: number) => n + 1);
const timesTwo = threaded(import.meta, (n: number) => n * 2);
const cubed = threaded(import.meta, (n: number) => n ** 3);

if (isMain) {
  const words = process.argv.length > 2 ? process.argv.slice(2) : ["1", "2", "3", "4", "5"];
  const invalid = words.find((word) => word.trim() === "" || Number.isNaN(Number(word)));
  if (invalid !== undefined) {
    console.error(`Not a number: ${JSON.stringify(invalid)}`);
    process.exit(1);
  }

  const g = new Graph();
  const add = new FunctionNode(g, unlimited, addOne);
  const multiply = new FunctionNode(g, unlimited, timesTwo, { policy: "lightweight" });
  const cube = new FunctionNode(g, unlimited, cubed, { policy: "lightweight" });
  makeEdge(add, multiply);
  makeEdge(multiply, cube);

  // The calls overlap, and each gets back the result of its own number.
  const results = await Promise.all(words.map((word) => g.call(add, Number(word), cube)));
  results.forEach(([result], index) => console.log(`((${words[index]} + 1) * 2) ** 3 = ${result}`));
}
