/**
 * Counts primes on other machines. Start a broker, any number of servers, and then the graph:
 *
 *   nats-server --jetstream --addr 127.0.0.1 --port 4222
 *   npx bun examples/remote.ts serve 127.0.0.1:4222
 *   npx deno run -A examples/remote.ts count 127.0.0.1:4222 [LIMIT]
 *
 * Kill a server midway, or restart the broker: the count stays right.
 */

import process from "node:process";
import { FunctionNode, Graph, InputNode, isMain, makeEdge, serial, threaded } from "@millrace/flow";
import { remote, serveRemote } from "@millrace/flow/nats";
import { connect, type NatsConnection } from "@nats-io/transport-node";

const SERVICE = "primes";
const SPAN = 100_000;

/** Messages that are out at once: enough to keep every server's threads busy. */
const IN_FLIGHT = 64;

interface Span {
  readonly from: number;
  readonly to: number;
}

function isPrime(n: number): boolean {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return n > 1;
}

const countPrimes = threaded(import.meta, ({ from, to }: Span): number => {
  let count = 0;
  for (let n = from; n < to; n++) if (isPrime(n)) count++;
  return count;
});

function* spansBelow(limit: number): Generator<Span> {
  for (let from = 0; from < limit; from += SPAN) yield { from, to: Math.min(from + SPAN, limit) };
}

async function serve(connection: NatsConnection): Promise<void> {
  const interrupted = new Promise((resolve) => process.once("SIGINT", resolve));
  const server = await serveRemote(connection, SERVICE, countPrimes);
  console.log("Serving. Ctrl-C finishes the messages in hand and stops");
  await Promise.race([interrupted, connection.closed()]);
  await server.stop();
}

async function count(connection: NatsConnection, limit: number): Promise<void> {
  const g = new Graph();
  const spans = new InputNode(g, spansBelow(limit));
  // With `countPrimes` as its body, this node would run on the local pool. Nothing else would change.
  const counts = new FunctionNode(g, IN_FLIGHT, await remote<Span, number>(connection, SERVICE), {
    name: "counts",
    capacity: IN_FLIGHT,
  });
  let total = 0;
  makeEdge(spans, counts);
  makeEdge(counts, new FunctionNode(g, serial, (primes: number) => total += primes));

  const start = performance.now();
  spans.activate();
  await g.waitForAll();
  console.log(`${total} primes below ${limit}, in ${Math.round(performance.now() - start)} ms`);
}

async function main([role, address, limit = "20000000"]: string[]): Promise<void> {
  if (!["serve", "count"].includes(role) || !address || !/^\d{1,15}$/.test(limit)) {
    throw new Error("Usage: remote.ts serve HOST:PORT, or remote.ts count HOST:PORT [LIMIT]");
  }
  const connection = await connect({ servers: address }).catch((cause: Error) => {
    throw new Error(`Cannot connect to a broker at ${address}: ${cause.message}`, { cause });
  });
  try {
    await (role === "serve" ? serve(connection) : count(connection, Number(limit)));
  } finally {
    await connection.close();
  }
}

if (isMain) {
  await main(process.argv.slice(2)).catch((error: Error) => {
    console.error(error.message);
    process.exitCode = 1;
  });
}
