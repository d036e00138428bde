/** Finds out whether anybody is there, in a bounded time. */

import { type NatsConnection, RequestError, TimeoutError } from "@nats-io/nats-core";
import { settlesWithin } from "../runtime/host.ts";
import { echo, onEcho } from "./echo.ts";
import type { Queue } from "./queue.ts";

const TIMEOUT_MS = 2000;

/** Resolves once the broker has read all that was sent before, and rejects if it is away. */
export async function reachBroker(connection: NatsConnection): Promise<void> {
  const roundTrip = connection.rtt();
  if (!await settlesWithin(roundTrip, TIMEOUT_MS)) throw new Error(`no reply in ${TIMEOUT_MS} ms`);
  await roundTrip;
}

/** Silent servers are connected and do not reply, like one whose closure is in a long loop. */
export async function pingServers({ connection, subjects }: Queue): Promise<"present" | "silent" | "absent"> {
  if (echo(connection, subjects.ping)) return "present";
  try {
    await connection.request(subjects.ping, undefined, { timeout: TIMEOUT_MS });
    return "present";
  } catch (error) {
    if (error instanceof TimeoutError) return "silent";
    if (error instanceof RequestError && error.isNoResponders()) return "absent";
    throw error;
  }
}

/** Replies to pings until the returned function is called. */
export function answerPings({ connection, subjects }: Queue): () => void {
  const pings = connection.subscribe(subjects.ping, {
    queue: subjects.consumer,
    callback: (error, ping) => void (error || attempt(() => ping.respond())),
  });
  const stopEchoes = onEcho(connection, subjects.ping, () => {});
  return () => {
    stopEchoes();
    pings.unsubscribe();
  };
}

/** Sends what the protocol can afford to lose. The client throws once its connection is draining or closed. */
export function attempt(send: () => void): void {
  try {
    send();
  } catch {
    // The broker redelivers, or the caller asks again.
  }
}
