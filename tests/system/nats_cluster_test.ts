/** Streams with replicas, and a cluster that loses its leader. */

import { it } from "node:test";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { FunctionNode, Graph, makeEdge, serial } from "@millrace/flow";
import { remote, serveRemote } from "@millrace/flow/nats";
import { jetstreamManager } from "@nats-io/jetstream";
import { assertFails, brokerTest } from "../nats/checks.ts";
import { Cluster } from "../nats/cluster.ts";
import { warning } from "../nats/operators.ts";
import { bump, counter, reaches } from "../support/gates.ts";
import { range, sorted } from "../support/graphs.ts";
import { withTimeout } from "../support/harness.ts";

const MESSAGES = 2000;

function clusterTest(title: string, size: number, run: (cluster: Cluster) => Promise<void>): void {
  it(title, async () => {
    await using cluster = new Cluster();
    await withTimeout(cluster.start(size).then(() => run(cluster)), 90_000);
  });
}

clusterTest("three brokers keep three replicas, and give each result once when the leader dies", 3, async (cluster) => {
  const admin = await cluster.connect();
  const { streams, consumers } = await jetstreamManager(admin);
  await remote(admin, "single", { replicas: 1 });
  await serveRemote(admin, "pair", String, { replicas: 2 }).then((server) => server.stop());
  await Promise.all([remote(admin, "work"), remote(admin, "work")]);
  const infos = await Promise.all(["work", "single", "pair"].map((name) => streams.info(`millrace_${name}`)));
  assertEquals(infos.map(({ config }) => config.num_replicas), [3, 1, 2]);
  assertEquals((await consumers.info("millrace_work", "servers")).cluster?.replicas?.length, 2);
  await assertFails(remote(admin, "single", { replicas: 3 }), "unavailable", /has num_replicas 1, not 3/);

  // The caller and one server lose their connections too.
  const leader = infos[0].cluster!.leader!;
  const follower = [...cluster.brokers.keys()].find((name) => name !== leader);
  const options = { concurrency: 16, lease: 2000 };
  await using _near = await serveRemote(await cluster.connect(leader), "work", (n: number) => -n - 1, options);
  await using _far = await serveRemote(await cluster.connect(follower), "work", (n: number) => -n - 1, options);
  await using g = new Graph();
  const node = new FunctionNode(g, 128, await remote<number, number>(await cluster.connect(leader), "work"));
  const results: number[] = [];
  const arrived = counter();
  makeEdge(node, new FunctionNode(g, serial, (result: number) => bump(arrived, 1) && results.push(-result - 1)));
  for (const n of range(MESSAGES)) node.tryPut(n);

  const disrupt = async (): Promise<void> => {
    await reaches(arrived, MESSAGES / 4);
    await cluster.brokers.get(leader)!.kill();
    assert(results.length < MESSAGES, "The work was over before the leader died");
  };
  await Promise.all([disrupt(), g.waitForAll()]);
  assertEquals(sorted(results), range(MESSAGES));
});

clusterTest("two brokers keep one replica with a warning, and refuse three that are asked for", 2, async (cluster) => {
  const connection = await cluster.connect();
  await assertFails(remote(connection, "work", { replicas: 3 }), "unavailable", /insufficient|no suitable peers/);
  const warned = warning(/replica/);
  await using _server = await serveRemote(connection, "work", String);
  assertMatch(await warned, /"millrace_work" has one replica, as the cluster refused 3/);
  assertEquals(await (await remote(connection, "work"))(1), "1");
});

brokerTest("a lone broker refuses replicas, and a bad number of them is named", async (broker) => {
  const connection = await broker.connect();
  await assertFails(remote(connection, "work", { replicas: 3 }), "unavailable", /replicas > 1 not supported/);
  for (const replicas of [0, 1.5, 6]) {
    await assertRejects(() => remote(connection, "work", { replicas }), RangeError, "replicas must be");
    await assertRejects(() => serveRemote(connection, "work", String, { replicas }), RangeError, "replicas must be");
  }
});
