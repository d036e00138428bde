/** Servers that die, and brokers that restart or stay away. */

import { mock } from "node:test";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { FunctionNode, Graph, makeEdge, serial } from "@millrace/flow";
import { remote, serveRemote } from "@millrace/flow/nats";

import { jetstreamManager } from "@nats-io/jetstream";
import { Queue } from "../../src/nats/queue.ts";
import type { Squared } from "../nats/bodies.ts";
import { assertFails, brokerTest, queueHolds } from "../nats/checks.ts";
import { bump, counter, gate, open, pass, reaches, valueOf } from "../support/gates.ts";
import { range, sorted } from "../support/graphs.ts";

const MESSAGES = 10_000;

for (const [signal, victim, survivor] of [["SIGKILL", "deno", "bun"], ["SIGINT", "bun", "node"]] as const) {
  const title = `every result arrives once when ${victim} is killed beside ${survivor} and the broker gets ${signal}`;
  brokerTest(title, async (broker) => {
    const options = { concurrency: 16, lease: 2000 };
    const [doomed] = await Promise.all([victim, survivor].map((on) => broker.serve(on, "work", "square", options)));
    await using g = new Graph();
    const node = new FunctionNode(g, 256, await remote<number, Squared>(await broker.connect(), "work"));
    const results: Squared[] = [];
    const arrived = counter();
    makeEdge(node, new FunctionNode(g, serial, (result: Squared) => bump(arrived, 1) && results.push(result)));
    for (const n of range(MESSAGES)) node.tryPut(n);

    const disrupt = async (): Promise<void> => {
      await reaches(arrived, 0.4 * MESSAGES);
      await doomed.kill();
      await reaches(arrived, 0.5 * MESSAGES);
      await broker.kill(signal);
      assert(results.length < MESSAGES, "The work was over before the broker stopped");
      await broker.resume();
    };
    await Promise.all([disrupt(), g.waitForAll()]);
    assertEquals(sorted(results.map(({ n }) => n)), range(MESSAGES));
    assert(results.every(({ n, square }) => square === n * n));
    assertEquals(new Set(results.map(({ runtime }) => runtime)), new Set([victim, survivor]));
  });
}

brokerTest("a message that kills its server fails after 5 deliveries, and its neighbours do not", async (broker) => {
  const connection = await broker.connect();
  const body = await remote<string, string>(connection, "work");
  const [before, poison, ...after] = ["a", "poison", "b", "c", "d"].map((word) => body(word));
  const failed = assertFails(poison, "abandoned", /delivered 5 times/);
  await queueHolds(connection, "work", 5);

  let deaths = 0;
  while (true) {
    // It may die before it says that it is serving.
    const server = broker.serve("bun", "work", "dieOfPoison", { concurrency: 8, lease: 1000 });
    const died = server.then(({ exited }) => exited).catch(() => null).then(() => true);
    if (!await Promise.race([died, failed])) break;
    assert(++deaths <= 5, "The message outlived its deliveries");
  }
  assertEquals(deaths, 5);
  assertEquals(await Promise.all([before, ...after]), ["a", "b", "c", "d"]);
  await queueHolds(connection, "work", 0);
});

brokerTest("with no server, remote() warns, waits for one, and fails when its patience ends", async (broker) => {
  const connection = await broker.connect();
  await assertFails((await remote(connection, "work", { patience: 1 }))(1), "unavailable", /no server is listening/);
  await queueHolds(connection, "work", 0);

  const warning = Promise.withResolvers<string>();
  const warn = mock.method(console, "warn", warning.resolve);
  const answer = (await remote(connection, "work"))(2);
  assertMatch(await warning.promise, /"work" are waiting as no server is listening/);
  warn.mock.restore();
  await using _server = await serveRemote(connection, "work", String);
  assertEquals(await answer, "2");
});

brokerTest("remote() warns of a server that is frozen, and gets its answer when it thaws", async (broker) => {
  const server = await broker.serve("bun", "work", "square");
  const body = await remote<number, Squared>(await broker.connect(), "work", { patience: 0 });
  server.kill("SIGSTOP");
  const warning = Promise.withResolvers<string>();
  const warn = mock.method(console, "warn", warning.resolve);
  const answer = body(3);
  assertMatch(await warning.promise, /busy or frozen/);
  warn.mock.restore();
  server.kill("SIGCONT");
  assertEquals((await answer).square, 9);
});

brokerTest("while the broker stays away, remote() fails and stop() still resolves", async (broker) => {
  const connection = await broker.connect();
  const server = await serveRemote(connection, "work", String);
  const body = await remote(connection, "work", { patience: 1 });
  assertEquals(await body(1), "1");
  await broker.kill();
  await assertFails(body(2), "unavailable", /the broker is out of reach/);
  await server.stop();
});

brokerTest("a closed connection fails waiting and later messages, and ends its server", async (broker) => {
  const connection = await broker.connect({ reconnect: false });
  const server = await serveRemote(connection, "other", String);
  const body = await remote(connection, "work", { patience: Infinity });
  const failed = assertFails(body(1), "unavailable", /connection is closed/);
  const warning = Promise.withResolvers<void>();
  const warn = mock.method(console, "warn", (text: string) => /"other" has stopped/.test(text) && warning.resolve());
  await broker.kill();
  await Promise.all([failed, warning.promise]);
  warn.mock.restore();
  await assertFails(body(2), "unavailable", /connection is closed/);
  await server.stop();
});

brokerTest("work goes on after the broker loses its storage", async (broker) => {
  const held = gate();
  await using _server = await serveRemote(await broker.connect(), "work", async (n: number) => {
    await pass(held);
    return n;
  }, { concurrency: 1 });
  const body = await remote(await broker.connect(), "work");
  const before = range(5).map((n) => body(n));
  await reaches(held.entered);
  await broker.kill();
  broker.wipe();
  const during = body(5);
  open(held);
  await broker.resume();
  assertEquals<unknown[]>(await Promise.all([...before, during]), range(6));
});

for (const count of [1, 30]) {
  brokerTest(`${count} more are answered after a crash leaves the consumer 20 ahead of its stream`, async (broker) => {
    const first = await broker.connect({ reconnect: false });
    const early = await serveRemote(first, "work", String);
    await Promise.all(range(20).map((n) => remote(first, "work").then((body) => body(n))));
    await early.stop();
    await broker.kill("SIGINT");
    broker.wipe("jetstream/$G/streams/millrace_work/msgs");
    await broker.resume();

    const connection = await broker.connect();
    await using _server = await serveRemote(connection, "work", String);
    const body = await remote(connection, "work");
    assertEquals(await Promise.all(range(count).map((n) => body(n))), range(count).map(String));
    await queueHolds(connection, "work", 0);
  });
}

brokerTest("a message that waits in the queue is not sent again", async (broker) => {
  const connection = await broker.connect();
  const body = await remote(connection, "work");
  const checks = counter();
  connection.subscribe("millrace.work.ping", { callback: (_, ping) => void (ping.respond() && bump(checks)) });
  const answers = Promise.all(range(50).map((n) => body(n)));
  await reaches(checks, 2);
  const calls = counter();
  await using _server = await serveRemote(connection, "work", () => bump(calls));
  await answers;
  await queueHolds(connection, "work", 0);
  assertEquals(valueOf(calls), 50);
});

brokerTest("a server gives its lease to a consumer that was set up again without it", async (broker) => {
  const connection = await broker.connect();
  const server = await Queue.open("serve", connection, "work", { lease: 60_000 });
  const { consumers } = await jetstreamManager(connection);
  await consumers.delete("millrace_work", "servers");
  await remote(connection, "work");
  await server.consumerInfo();
  assertEquals((await consumers.info("millrace_work", "servers")).config.ack_wait, 60e9);
});

brokerTest("a request whose position in the stream is unknown is withdrawn alone", async (broker) => {
  const connection = await broker.connect();
  const queue = await Queue.open("call", connection, "work", {});
  for (const ticket of ["caller.1", "caller.2"]) await queue.add(ticket, new Uint8Array(1));
  queue.removeByTicket("caller.1");
  await queueHolds(connection, "work", 1);
  const stateOf = await queue.survey("caller");
  assertEquals([stateOf("caller.1", undefined), stateOf("caller.2", undefined)], ["gone", "queued"]);
});
