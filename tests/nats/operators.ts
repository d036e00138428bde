/** What an operator sets up before a service starts, and sees of it afterwards. */

import { mock } from "node:test";
import {
  AckPolicy,
  type ConsumerConfig,
  DiscardPolicy,
  jetstreamManager,
  RetentionPolicy,
  type StreamConfig,
} from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/nats-core";

export async function provide(
  connection: NatsConnection,
  name: string,
  stream: Partial<StreamConfig>,
  consumer?: Partial<ConsumerConfig>,
): Promise<void> {
  const { streams, consumers } = await jetstreamManager(connection);
  const { config } = await streams.add({
    subjects: [`millrace.${name}.request.*.*`],
    retention: RetentionPolicy.Workqueue,
    discard: DiscardPolicy.New,
    ...stream,
    name: `millrace_${name}`,
  });
  if (consumer) {
    await consumers.add(config.name, { durable_name: "servers", ack_policy: AckPolicy.Explicit, ...consumer });
  }
}

/** Resolves with the first warning that matches. */
export function warning(pattern: RegExp): Promise<string> {
  return new Promise((resolve) => {
    const warn = mock.method(console, "warn", (text: string) => {
      if (!pattern.test(text)) return;
      warn.mock.restore();
      resolve(text);
    });
  });
}
