/** What the system tests share. */

import { it } from "node:test";
import { setTimeout as delay } from "node:timers/promises";
import { assertEquals, assertMatch, assertRejects } from "@std/assert";
import { RemoteError, type RemoteErrorCode } from "@millrace/flow/nats";
import { jetstreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/nats-core";
import { TIMEOUT_MS, withTimeout } from "../support/harness.ts";
import { Broker } from "./processes.ts";

/** A test with a broker of its own, which ends with it. */
export function brokerTest(title: string, run: (broker: Broker) => Promise<void>, config?: string): void {
  it(title, async () => {
    await using broker = await Broker.start(config);
    await withTimeout(run(broker), 2 * TIMEOUT_MS);
  });
}

export async function assertFails(work: Promise<unknown>, code: RemoteErrorCode, pattern: RegExp): Promise<void> {
  const error = await assertRejects(() => work, RemoteError);
  assertMatch(error.message, pattern);
  assertEquals(error.code, code);
}

/** Resolves once the service's stream holds `count` requests. The broker sends no event for that. */
export async function queueHolds(connection: NatsConnection, name: string, count: number): Promise<void> {
  const { streams } = await jetstreamManager(connection, { checkAPI: false });
  while ((await streams.info(`millrace_${name}`)).state.messages !== count) await delay(10);
}
