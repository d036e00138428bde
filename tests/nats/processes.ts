/** A real broker on loopback, and serving processes, for the system tests and the benchmark. */

import { type ChildProcessWithoutNullStreams, spawn, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import type { ServeOptions } from "@millrace/flow/nats";
import { connect, type NatsConnection, type NodeConnectionOptions } from "@nats-io/transport-node";
import { root } from "../../scripts/paths.js";
import { type Command, runCommand, type Runtime } from "../../scripts/runtimes.ts";
import type * as bodies from "./bodies.ts";

/** Debian puts it outside an ordinary user's path. */
export function findBroker(): string | undefined {
  return ["nats-server", "/usr/sbin/nats-server"].find((program) => spawnSync(program, ["--version"]).status === 0);
}

export class Child implements AsyncDisposable {
  /** All that it has printed, on either stream. */
  output = "";
  /** Its exit code, or null if a signal ended it. */
  readonly exited: Promise<number | null>;
  readonly #process: ChildProcessWithoutNullStreams;

  constructor([program, ...args]: Command) {
    const child = this.#process = spawn(program, args);
    const kill = (): void => void child.kill("SIGKILL");
    process.on("exit", kill);
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => this.output += text);
    this.exited = new Promise<number | null>((resolve, reject) => child.on("close", resolve).on("error", reject))
      .finally(() => process.off("exit", kill));
  }

  prints(pattern: RegExp): Promise<RegExpMatchArray> {
    return new Promise((resolve, reject) => {
      const look = (): void => {
        const match = this.output.match(pattern);
        if (match) resolve(match);
      };
      for (const stream of [this.#process.stdout, this.#process.stderr]) stream.on("data", look);
      this.exited.then(() => reject(new Error(`It ended without printing ${pattern}:\n${this.output}`)), reject);
      look();
    });
  }

  kill(signal: NodeJS.Signals = "SIGKILL"): Promise<number | null> {
    this.#process.kill(signal);
    return this.exited;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.kill();
  }
}

export class Broker implements AsyncDisposable {
  readonly #folder = mkdtempSync(join(tmpdir(), "millrace-nats-"));
  readonly #connections: NatsConnection[] = [];
  readonly #servers: Child[] = [];
  /** The broker picks a free one, and keeps it over restarts. */
  #port = -1;
  #child: Child | undefined;

  /** `config` is in the broker's own language. */
  static async start(config = "jetstream {}"): Promise<Broker> {
    const broker = new Broker();
    writeFileSync(join(broker.#folder, "config"), config);
    await broker.resume();
    return broker;
  }

  get address(): string {
    return `127.0.0.1:${this.#port}`;
  }

  /** Waits for a line of the broker's log. */
  logs(pattern: RegExp): Promise<RegExpMatchArray> {
    if (this.#child === undefined) throw new Error("The broker has not started");
    return this.#child.prints(pattern);
  }

  async resume(): Promise<void> {
    const program = findBroker();
    if (program === undefined) throw new Error("Cannot find nats-server: install it, as .ci/run does");
    const files = ["--config", join(this.#folder, "config"), "--store_dir", join(this.#folder, "store")];
    this.#child = new Child([program, "--addr", "127.0.0.1", "--port", String(this.#port), ...files]);
    const [, port] = await this.#child.prints(/client connections on 127\.0\.0\.1:(\d+)[^]*Server is ready/);
    this.#port = Number(port);
  }

  async kill(signal?: NodeJS.Signals): Promise<void> {
    await this.#child?.kill(signal);
  }

  /** Deletes what the broker has stored, or one folder of it. */
  wipe(part = ""): void {
    rmSync(join(this.#folder, "store", part), { recursive: true });
  }

  async connect(options: NodeConnectionOptions = {}): Promise<NatsConnection> {
    const connection = await connectTo(this.address, options);
    this.#connections.push(connection);
    return connection;
  }

  /** Starts a process that serves one of `bodies.ts` on one thread. */
  async serve(
    runtime: Runtime,
    name: string,
    body: keyof typeof bodies,
    options: ServeOptions = {},
    checkout: string = root,
  ): Promise<Child> {
    const script = join(checkout, "tests/nats/serve.ts");
    const server = new Child(runCommand(runtime, script, this.address, name, body, JSON.stringify(options)));
    this.#servers.push(server);
    await server.prints(/^serving$/m);
    return server;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#connections.map((connection) => connection.close()));
    await Promise.all(this.#servers.map((server) => server.kill()));
    await this.kill();
    rmSync(this.#folder, { recursive: true });
  }
}

/** A connection that comes back soon after the broker does. */
export function connectTo(address: string, options: NodeConnectionOptions = {}): Promise<NatsConnection> {
  if (!/^127\.0\.0\.1:\d+$/.test(address)) throw new Error(`Cannot test against ${address}, which is not on loopback`);
  return connect({ reconnectTimeWait: 100, maxReconnectAttempts: 300, ...options, servers: address });
}
