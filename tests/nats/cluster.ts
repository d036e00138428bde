/** Brokers on loopback that form one JetStream cluster. */

import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect, type NatsConnection } from "@nats-io/transport-node";
import { Broker } from "./processes.ts";

export class Cluster implements AsyncDisposable {
  /** By the name that each has in the cluster. */
  readonly brokers = new Map<string, Broker>();
  readonly #connections: NatsConnection[] = [];

  /** Resolves once a stream can have a replica on each. */
  async start(size: number): Promise<void> {
    const routes = (await freePorts(size)).map((port) => `127.0.0.1:${port}`);
    const urls = JSON.stringify(routes.map((route) => `nats://${route}`));
    for (const [index, route] of routes.entries()) {
      const name = `broker${index}`;
      const config = `server_name: ${name}\njetstream {}\ncluster { name: test, listen: "${route}", routes: ${urls} }`;
      this.brokers.set(name, await Broker.start(config));
    }
    const connection = await this.connect();
    const { streams } = await jetstreamManager(connection, { checkAPI: false, timeout: 1000 });
    // No event says that the leader has heard from all its peers.
    while (!await streams.add({ name: "probe", num_replicas: size }).catch(() => connection.isClosed())) {
      await delay(100);
    }
  }

  /** Connects to the broker `first`, and to the others once that is gone. */
  async connect(first = "broker0"): Promise<NatsConnection> {
    const servers = [...new Set([first, ...this.brokers.keys()])].map((name) => this.brokers.get(name)!.address);
    const connection = await connect({ servers, noRandomize: true, reconnectTimeWait: 100, maxReconnectAttempts: 300 });
    this.#connections.push(connection);
    return connection;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#connections.map((connection) => connection.close()));
    await Promise.all([...this.brokers.values()].map((broker) => broker[Symbol.asyncDispose]()));
  }
}

/** Each broker must know its peers' ports before any of them starts. */
async function freePorts(count: number): Promise<number[]> {
  const holders = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(holders.map((holder) => once(holder, "listening")));
  const ports = holders.map((holder) => (holder.address() as AddressInfo).port);
  await Promise.all(holders.map((holder) => once(holder.close(), "close")));
  return ports;
}
