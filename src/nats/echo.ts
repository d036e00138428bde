/** The broker sends a `noEcho` connection nothing that it published, so the ends that share one meet in the process. */

import type { NatsConnection } from "@nats-io/nats-core";
import { covers } from "./subjects.ts";

interface Listener {
  readonly filter: string;
  readonly hear: (subject: string, bytes: Uint8Array) => void;
}

const listeners = new WeakMap<NatsConnection, Set<Listener>>();

/** Every transport's connection has its options, though the interface leaves them out. */
export function isNoEcho(connection: NatsConnection): boolean {
  return Boolean((connection as { options?: { noEcho?: boolean } }).options?.noEcho);
}

/** Hears what the broker holds back from a subscription to `filter`, until the returned function is called. */
export function onEcho(connection: NatsConnection, filter: string, hear: Listener["hear"]): () => void {
  if (!isNoEcho(connection)) return () => {};
  const listener = { filter, hear };
  const all = listeners.get(connection) ?? new Set();
  listeners.set(connection, all.add(listener));
  return () => void all.delete(listener);
}

/** Returns whether anybody heard it. */
export function echo(connection: NatsConnection, subject: string, bytes: Uint8Array = new Uint8Array()): boolean {
  const all = listeners.get(connection);
  if (all === undefined) return false;
  const hearers = [...all].filter(({ filter }) => covers(filter, subject));
  for (const { hear } of hearers) hear(subject, bytes);
  return hearers.length > 0;
}

/** Publishes to every subscriber, on this connection too. */
export function publish(connection: NatsConnection, subject: string, bytes?: Uint8Array): void {
  connection.publish(subject, bytes);
  echo(connection, subject, bytes);
}
