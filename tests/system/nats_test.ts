/** `remote` and `serveRemote` while the broker and the servers are well. */

import { setTimeout as delay } from "node:timers/promises";
import { assert, assertEquals, assertInstanceOf, assertMatch, assertRejects } from "@std/assert";
import { configure, FunctionNode, Graph, NodeError, serial, shutdown, unlimited } from "@millrace/flow";
import { remote, serveRemote } from "@millrace/flow/nats";
import { jetstreamManager } from "@nats-io/jetstream";
import { runCommand, runtimes } from "../../scripts/runtimes.ts";
import * as bodies from "../nats/bodies.ts";
import { brokerTest, queueHolds } from "../nats/checks.ts";
import { Child } from "../nats/processes.ts";
import { gate, open, pass, reaches, valueOf } from "../support/gates.ts";
import { collect, range } from "../support/graphs.ts";
import { runScript } from "../support/run.ts";

configure({ threads: 2 });

brokerTest("values and errors cross unchanged between any two runtimes", async (broker) => {
  await Promise.all(runtimes.map((runtime) => broker.serve(runtime, runtime, "exchange")));
  for (const runtime of runtimes) {
    const script = new URL("../nats/exchange.ts", import.meta.url);
    const result = await runScript(script, [broker.address, ...runtimes], { runtime });
    assertEquals(result, { code: 0, stdout: "deno\nbun\nnode\n", stderr: "" });
  }
});

brokerTest("remote() obeys its node's concurrency, capacity, ordered and onError", async (broker) => {
  const connection = await broker.connect();
  const held = gate();
  await using _server = await serveRemote(connection, "work", async (n: number) => {
    await pass(held);
    if (n === 0) await delay(50);
    if (n === 2) throw new RangeError("Not two");
    return n === 4 ? undefined : n;
  }, { concurrency: unlimited });

  await using g = new Graph();
  const failures: NodeError[] = [];
  const options = { capacity: 2, ordered: true, onError: (error: NodeError) => failures.push(error) };
  const node = new FunctionNode(g, 3, await remote<number, number | undefined>(connection, "work"), options);
  const results = collect(g, node);
  for (const n of range(5)) await node.put(n);
  await reaches(held.entered, 3);
  assertEquals(node.tryPut(5), false);
  open(held);
  await g.waitForAll();
  assertEquals(results, [0, 1, 3, undefined]);
  assertEquals(valueOf(held.peak), 3);
  assertEquals(failures.map(({ input, cause }) => [input, String(cause)]), [[2, "RangeError: Not two"]]);
});

brokerTest("remote() withdraws a message on a timeout, an aborted call or a cancellation", async (broker) => {
  const connection = await broker.connect();
  const body = await remote<string, string>(connection, "work");
  await using g = new Graph();
  const hasty = new FunctionNode(g, serial, body, { timeout: 50 });
  const { cause } = await assertRejects(() => g.call(hasty, "late"), NodeError);
  assertEquals((cause as Error).name, "TimeoutError");
  await queueHolds(connection, "work", 0);

  const node = new FunctionNode(g, serial, body);
  const aborter = new AbortController();
  const aborted = assertRejects(() => g.call(node, "aborted", node, { signal: aborter.signal }), Error, "Enough");
  await queueHolds(connection, "work", 1);
  aborter.abort(new Error("Enough"));
  await aborted;
  await queueHolds(connection, "work", 0);

  node.tryPut("cancelled");
  await queueHolds(connection, "work", 1);
  await g.reset();
  await queueHolds(connection, "work", 0);

  const seen: string[] = [];
  await using _server = await serveRemote(connection, "work", (word: string) => seen.push(word));
  await body("wanted");
  assertEquals(seen, ["wanted"]);
});

brokerTest("two callers of one service each get their own answers", async (broker) => {
  const connection = await broker.connect();
  const [first, second] = await Promise.all([remote(connection, "work"), remote(await broker.connect(), "work")]);
  await using _server = await serveRemote(connection, "work", (n: number) => -n);
  assertEquals(await Promise.all([first(1), second(2), first(3), second(4)]), [-1, -2, -3, -4]);
});

brokerTest("serveRemote() pulls only what it can run, and stop() drains that and leaves the rest", async (broker) => {
  const connection = await broker.connect();
  const held = gate();
  const server = await serveRemote(connection, "work", bodies.block, { concurrency: unlimited, data: held });
  const body = await remote<number, number>(connection, "work");
  const answers = Promise.all(range(6).map((n) => body(n)));
  await reaches(held.entered, 2);
  await queueHolds(connection, "work", 6);
  const { consumers } = await jetstreamManager(connection);
  const { num_ack_pending, num_pending, num_waiting } = await consumers.info("millrace_work", "servers");
  assertEquals([num_ack_pending, num_pending, num_waiting], [2, 4, 0]);

  let hasStopped = false;
  const stopped = server.stop().then(() => hasStopped = true);
  open(held, 1);
  await queueHolds(connection, "work", 5);
  assertEquals(hasStopped, false);
  open(held);
  await stopped;
  await using _next = await serveRemote(connection, "work", () => 0);
  assertEquals((await answers).sort(), [0, 0, 0, 0, 1, 2]);
  assertEquals((await consumers.info("millrace_work", "servers")).delivered.consumer_seq, 6);
});

brokerTest("serveRemote() keeps the lease of a body that outlasts it, and the caller's patience", async (broker) => {
  const connection = await broker.connect();
  const body = await remote(connection, "work", { patience: 0 });
  const held = gate();
  await using _server = await serveRemote(connection, "work", bodies.block, { data: held, lease: 1000 });
  const { consumers } = await jetstreamManager(connection);
  assertEquals((await consumers.info("millrace_work", "servers")).config.ack_wait, 1e9);
  const answer = body("long");
  await reaches(held.entered);
  // The time itself is under test: the second thread would get the message if its lease ran out.
  await delay(3000);
  open(held);
  await answer;
  assertEquals(valueOf(held.entered), 1);
});

brokerTest("serveRemote() carries on after a body exits its thread, times out or cancels", async (broker) => {
  const connection = await broker.connect();
  await using _threaded = await serveRemote(connection, "exits", bodies.exitThread);
  const exits = await remote(connection, "exits");
  assertMatch((await assertRejects(() => exits("exit"), Error)).message, /thread/);
  assertEquals(await exits("stay"), "stay");

  await using _closure = await serveRemote(connection, "stops", async (word: string, { cancel, signal }) => {
    if (word === "cancel") cancel();
    if (word === "hang") await delay(60_000, undefined, { signal });
    return word;
  }, { timeout: 500 });
  const stops = await remote(connection, "stops");
  assertEquals((await assertRejects(() => stops("hang"), DOMException)).name, "TimeoutError");
  await assertRejects(() => stops("cancel"), DOMException, "cancelled");
  assertEquals(await stops("go"), "go");
});

brokerTest("serveRemote() hands its messages back after shutdown(), and works with no threads", async (broker) => {
  const connection = await broker.connect();
  const old = await serveRemote(connection, "work", () => "old");
  await shutdown();
  const answer = (await remote<number, bodies.Squared>(connection, "work"))(3);
  const { consumers } = await jetstreamManager(connection);
  while ((await consumers.info("millrace_work", "servers")).delivered.consumer_seq === 0) await delay(10);
  await old.stop();
  configure({ threads: 0 });
  await using _server = await serveRemote(connection, "work", bodies.square);
  assertEquals((await answer).square, 9);
});

brokerTest("remote() and serveRemote() name a bad argument", async (broker) => {
  const connection = await broker.connect();
  for (const name of ["", "a.b", "*", ">", "two words", "../up", "x".repeat(65), 7 as never]) {
    await assertRejects(() => remote(connection, name), Error, "its name must be");
    await assertRejects(() => serveRemote(connection, name, String), Error, "its name must be");
  }
  await assertRejects(() => remote(Promise.resolve(connection) as never, "a"), TypeError, "a NATS connection");
  await assertRejects(() => remote(connection, "a", { patience: -1 }), RangeError, "patience");
  await assertRejects(() => remote(connection, "a", { maxBytes: 10 }), RangeError, "maxBytes");
  await assertRejects(() => serveRemote(connection, "a", undefined as never), TypeError, "its body");
  for (const option of ["concurrency", "lease", "timeout", "maxBytes"]) {
    const error = await assertRejects(() => serveRemote(connection, "a", String, { [option]: 0 }));
    assertInstanceOf(error, RangeError);
    assert(error.message.includes(`${option} must be`), error.message);
  }
  assertEquals(await (await jetstreamManager(connection)).streams.names().next(), []);
});

brokerTest("the example counts primes on a server that then stops on a signal", async (broker) => {
  const example = new URL("../../examples/remote.ts", import.meta.url);
  await using server = new Child(runCommand("bun", example.pathname, "serve", broker.address));
  await server.prints(/Serving/);
  const { code, stdout, stderr } = await runScript(example, ["count", broker.address, "1000000"], { runtime: "deno" });
  assertEquals([code, stderr], [0, ""]);
  assertMatch(stdout, /^78498 primes below 1000000/);
  assertEquals(await server.kill("SIGINT"), 0);
});
