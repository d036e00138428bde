/** Each runtime's own HTTP server, on a free loopback port. */

import type { Server } from "node:http";

type Handler = (request: Request) => Response | Promise<Response>;

export interface Listener {
  readonly port: number;
  close(): Promise<void>;
}

const hostname = "127.0.0.1";

const { Deno, Bun } = globalThis as {
  Deno?: { serve(options: object, handler: Handler): { addr: { port: number }; shutdown(): Promise<void> } };
  Bun?: { serve(options: object): { port: number; stop(force: boolean): Promise<void> } };
};

export async function listen(fetch: Handler): Promise<Listener> {
  if (Deno) {
    const server = Deno.serve({ hostname, port: 0, onListen() {} }, fetch);
    return { port: server.addr.port, close: () => server.shutdown() };
  }
  if (Bun) {
    const server = Bun.serve({ hostname, port: 0, fetch, idleTimeout: 60 });
    return { port: server.port, close: () => server.stop(true) };
  }
  const { serve } = await import("@hono/node-server");
  return new Promise((resolve) => {
    const server = serve({ hostname, port: 0, fetch }, ({ port }) => resolve({ port, close })) as Server;
    const close = (): Promise<void> => new Promise((closed) => server.close(() => closed()).closeAllConnections());
  });
}
