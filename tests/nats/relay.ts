/** A link to a broker that carries small talk, and chokes on a flood. */

import { once } from "node:events";
import { type AddressInfo, createConnection, createServer, type Socket } from "node:net";
import type { NatsConnection } from "@nats-io/nats-core";
import { type Broker, connectTo } from "./processes.ts";

const FLOOD_BYTES = 200_000;

/** Each link stops reading from the broker at its first flood, until `choke` resolves. */
export async function chokedConnection(
  broker: Broker,
  choke: (link: Socket) => Promise<unknown>,
): Promise<{ connection: NatsConnection } & AsyncDisposable> {
  const relay = createServer((client) => {
    const link = createConnection(Number(broker.address.split(":")[1]), "127.0.0.1");
    const end = (): void => [client, link].forEach((socket) => socket.destroy());
    for (const socket of [client, link]) socket.on("error", end).on("close", end);
    client.pipe(link);
    let hasChoked = false;
    link.on("data", (bytes) => {
      client.write(bytes);
      if (hasChoked || link.bytesRead < FLOOD_BYTES) return;
      hasChoked = true;
      choke(link.pause()).then(() => link.resume(), end);
    });
  }).listen(0, "127.0.0.1");
  await once(relay, "listening");
  const connection = await connectTo(`127.0.0.1:${(relay.address() as AddressInfo).port}`);
  return {
    connection,
    async [Symbol.asyncDispose]() {
      await connection.close();
      relay.close();
    },
  };
}
