/** Sends messages through the mill while some of them kill their threads, and accounts for every one. */

import { assert, assertEquals } from "@std/assert";
import { FunctionNode, Graph, makeEdge, serial } from "@millrace/flow";
import { protocols } from "../../src/engine/protocol.ts";
import { type Fate, ROUTES } from "./bodies.ts";
import { buildMill, sitesFor } from "./mill.ts";

export interface Plan {
  readonly seed: number;
  readonly messages: number;
  readonly kills: number;
  readonly retries: number;
}

/** This kind, and those that are listed after it, are made only by algorithms and flows. */
const FIRST_OWN_KIND = "run";

export async function runWithDeaths(plan: Plan): Promise<string> {
  const { messages, kills, retries } = plan;
  const { fate, victims } = drawFate(plan);
  const arrivals = new Uint8Array(messages);
  const failures: number[] = [];
  const g = new Graph({
    onError(error) {
      if (!error.message.includes("exited with code 1")) throw error;
      failures.push(error.input as number);
    },
    onDrop(message, node) {
      throw new Error(`Node "${node}" dropped ${message}`);
    },
  });
  const { source, exit, tallies } = buildMill(g, messages, fate, retries);
  const arrive = (id: number): void => {
    if (arrivals[id]++ !== 0) throw new Error(`Result ${id} is a duplicate, or was damaged on its way`);
  };
  makeEdge(exit, new FunctionNode(g, serial, arrive));
  source.activate();
  await g.waitForAll();

  const missing: number[] = [];
  arrivals.forEach((count, id) => count === 0 && missing.push(id));
  assertEquals(victims.filter((id) => fate.sites[id] !== 0), [], "These never killed a thread");
  assertEquals(missing, retries > 0 ? [] : victims, "The wrong results are missing");
  assertEquals(failures.sort((a, b) => a - b), missing, "The reported failures are not the missing results");

  const onLastRoute = (id: number): boolean => id % ROUTES === ROUTES - 1;
  assertEquals(tallies.ticks, Math.floor(messages / ROUTES) - missing.filter(onLastRoute).length);
  assert([tallies.first, tallies.last].every((node) => onLastRoute(node.tryGet()!.value)));
  const { nodes } = g.snapshot();
  assertEquals(nodes.filter(({ running }) => running > 0), []);
  const kinds = protocols.map(({ kind }) => kind);
  const usersKinds = new Set(kinds.slice(0, kinds.indexOf(FIRST_OWN_KIND)));
  assertEquals(new Set(nodes.map(({ kind }) => kind)), usersKinds, "The mill lacks a kind of node");
  await g.close();
  return `${messages - missing.length} results and ${failures.length} reported failures, ${kills} threads killed`;
}

function drawFate({ seed, messages, kills }: Plan): { fate: Fate; victims: number[] } {
  const sites = new Uint8Array(new SharedArrayBuffer(messages));
  const below = randomIntegers(seed);
  const victims = new Set<number>();
  while (victims.size < kills) victims.add(below(messages));
  for (const id of victims) {
    const choices = sitesFor(id);
    sites[id] = choices[below(choices.length)];
  }
  const fate = { sites, lent: new Int32Array(new SharedArrayBuffer(8)) };
  return { fate, victims: [...victims].sort((a, b) => a - b) };
}

/** A linear congruential generator, of which only the high bits are used. */
function randomIntegers(state: number): (limit: number) => number {
  return (limit) => {
    state = Math.imul(state, 1_664_525) + 1_013_904_223 >>> 0;
    return Math.floor(state / 2 ** 32 * limit);
  };
}
