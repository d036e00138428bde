// Serves a graph that hashes passwords on the pool, with its live page. It listens on loopback only.
//
//   deno run -A examples/serve.ts
//   bun examples/serve.ts
//   node scripts/launch.js examples/serve.ts
//
// PORT and TOKEN in the environment replace the defaults: 8000, and a new random token.
import { randomBytes, randomUUID, scryptSync } from "node:crypto";
import process from "node:process";
import { FunctionNode, Graph, isMain, makeEdge, MultifunctionNode, QueueNode } from "@millrace/flow";
import { serial, threaded, unlimited } from "@millrace/flow";
import { createApp } from "@millrace/flow/http";
import { z } from "zod";

const Account = z.object({ user: z.string().min(1), password: z.string().max(1024) })
  .meta({ examples: [{ user: "ada", password: "mill race water wheel" }] });
type Account = z.infer<typeof Account>;
type Outcome = { user: string; salt: string; hash: string } | { user: string; refused: string };

const hashPassword = threaded(import.meta, ({ user, password }: Account): Outcome => {
  const salt = randomBytes(16).toString("base64");
  return { user, salt, hash: scryptSync(password, salt, 32).toString("base64") };
});

if (isMain) {
  const graph = new Graph({ name: "accounts", onError: (error) => console.error(error.message) });
  const screen = new MultifunctionNode<Account, [Account, Account]>(
    graph,
    serial,
    (account, [strong, weak]) => void (account.password.length >= 12 ? strong : weak).tryPut(account),
    { name: "screen", outputs: 2, capacity: 64 },
  );
  const hash = new FunctionNode(graph, unlimited, hashPassword, { name: "hash", capacity: 16 });
  const refuse = new FunctionNode(
    graph,
    serial,
    ({ user }: Account): Outcome => ({ user, refused: "A password needs 12 characters" }),
    { name: "refuse" },
  );
  const stamp = new FunctionNode(graph, serial, (outcome: Outcome) => ({ ...outcome, at: new Date() }), {
    name: "stamp",
  });
  const done = new QueueNode<Outcome>(graph, { name: "done", capacity: 10_000 });
  makeEdge(screen.outputPorts[0], hash);
  makeEdge(screen.outputPorts[1], refuse);
  makeEdge(hash, stamp);
  makeEdge(refuse, stamp);
  makeEdge(stamp, done);

  const token = process.env.TOKEN ?? randomUUID();
  const app = createApp({
    auth: { token },
    grace: 1000,
    graphs: {
      accounts: {
        graph,
        calls: { register: { entry: screen, exit: stamp, schema: Account } },
        inputs: { import: { node: screen, schema: Account } },
        outputs: { done },
      },
    },
  });

  const url = `http://127.0.0.1:${await listen(app.fetch, Number(process.env.PORT ?? 8000))}`;
  console.log(`Open ${url}/#token=${encodeURIComponent(token)} or try:
  curl ${url}/graphs/accounts/calls/register -H "Authorization: Bearer ${token}" \\
    --json '{"user": "ada", "password": "mill race water wheel"}'`);
}

/** Starts the runtime's own server, and returns its port. */
async function listen(fetch: (request: Request) => Response | Promise<Response>, port: number): Promise<number> {
  const hostname = "127.0.0.1";
  const { Deno, Bun } = globalThis as {
    Deno?: { serve(options: object, handler: typeof fetch): { addr: { port: number } } };
    Bun?: { serve(options: object): { port: number } };
  };
  if (Deno) return Deno.serve({ hostname, port, onListen() {} }, fetch).addr.port;
  // Bun would otherwise hang up on a call that takes ten seconds, and on an upload of 128 MiB.
  if (Bun) {
    return Bun.serve({ hostname, port, fetch, idleTimeout: 60, maxRequestBodySize: Number.MAX_SAFE_INTEGER }).port;
  }
  const { serve } = await import("@hono/node-server");
  // Node would otherwise cut an upload after five minutes. Only a connection that is silent for one minute is dropped.
  const serverOptions = { requestTimeout: 0, headersTimeout: 60_000 };
  return new Promise((resolve) => {
    serve({ hostname, port, fetch, serverOptions }, (address) => resolve(address.port)).setTimeout(60_000);
  });
}
