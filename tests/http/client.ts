/** Talks to an app over loopback sockets. */

import { Buffer } from "node:buffer";
import { connect, type Socket } from "node:net";
import { after, it } from "node:test";
import { assertEquals, assertMatch } from "@std/assert";
import { configure, Graph, shutdown } from "@millrace/flow";
import { TIMEOUT_MS, withTimeout } from "../support/harness.ts";
import { listen } from "./listen.ts";

export const NDJSON = { "content-type": "application/x-ndjson" };
export const BYTES = "application/octet-stream";

type Headers = Record<string, string>;

export class Client {
  readonly port: number;
  readonly #sockets: Socket[] = [];

  constructor(port: number) {
    this.port = port;
  }

  get(path: string, headers: Headers = {}): Promise<Response> {
    return fetch(`http://127.0.0.1:${this.port}${path}`, { headers });
  }

  /** Posts the body as it is, as JSON unless the headers say otherwise. */
  send(path: string, body?: string | Uint8Array, headers: Headers = {}): Promise<Response> {
    const init = { method: "POST", body: body as string, headers: { "content-type": "application/json", ...headers } };
    return fetch(`http://127.0.0.1:${this.port}${path}`, init);
  }

  post(path: string, value?: unknown, headers?: Headers): Promise<Response> {
    return this.send(path, JSON.stringify(value), headers);
  }

  /** Starts a chunked POST on a socket of its own, which the test feeds, ends or breaks off. */
  upload(path: string, type = "application/json"): Upload {
    const socket = connect(this.port, "127.0.0.1").setNoDelay();
    this.#sockets.push(socket);
    socket.write(`POST ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: ${type}\r\n`);
    socket.write("Transfer-Encoding: chunked\r\n\r\n");
    return new Upload(socket);
  }

  close(): void {
    for (const socket of this.#sockets) socket.destroy();
  }
}

export class Upload {
  readonly socket: Socket;
  /** Settles as soon as the answer has come, whether or not the upload has ended. */
  readonly answer: Promise<{ status: number; body: Record<string, unknown> }>;

  constructor(socket: Socket) {
    this.socket = socket;
    this.answer = new Promise((resolve, reject) => {
      let text = "";
      socket.on("error", reject).on("close", () => reject(new Error(`The socket closed after: ${text}`)));
      socket.on("data", (data) => {
        const match = /^HTTP\/1.1 (\d+).*?\r\n\r\n.*?(\{.*\})/s.exec(text += data);
        if (match) resolve({ status: Number(match[1]), body: JSON.parse(match[2]) });
      });
    });
    this.answer.catch(() => {});
  }

  /** Resolves once the kernel has taken the chunk. */
  write(chunk: string | Uint8Array): Promise<void> {
    const bytes = Buffer.from(chunk);
    const frame = Buffer.concat([Buffer.from(`${bytes.length.toString(16)}\r\n`), bytes, Buffer.from("\r\n")]);
    return new Promise((resolve) => this.socket.write(frame, () => resolve()));
  }

  async end(chunk?: string | Uint8Array): Promise<void> {
    if (chunk !== undefined) this.write(chunk);
    await this.write("");
  }
}

/** Serves the app for as long as `run` takes. */
export async function serving(
  app: { fetch(request: Request): Response | Promise<Response> },
  run: (client: Client) => Promise<void>,
): Promise<void> {
  const listener = await listen(app.fetch);
  const client = new Client(listener.port);
  try {
    await run(client);
  } finally {
    client.close();
    await listener.close();
  }
}

/** The status and the parsed body, if there is one. */
export async function outcome(pending: Promise<Response>): Promise<[number, unknown]> {
  const response = await pending;
  const text = await response.text();
  return [response.status, text === "" ? undefined : JSON.parse(text)];
}

/** Asserts a problem+json answer, and returns its body. */
export async function assertProblem(
  pending: Promise<Response>,
  status: number,
  detail: RegExp,
): Promise<Record<string, unknown>> {
  const response = await pending;
  const body = await response.json() as Record<string, unknown>;
  assertEquals([response.status, body.status], [status, status], JSON.stringify(body));
  assertEquals(response.headers.get("content-type"), "application/problem+json");
  assertEquals(response.headers.get("retry-after"), status === 429 ? "1" : null);
  assertMatch(body.detail as string, detail);
  return body;
}

/** Defines tests of what does not depend on threads. Each gets a graph with an `onError`. */
export function withoutThreads(): (name: string, run: (g: Graph) => unknown) => void {
  after(shutdown);
  return (name, run) =>
    void it(name, { timeout: TIMEOUT_MS }, async () => {
      configure({ threads: 0 });
      const g = new Graph({ onError() {}, onMiss() {} });
      try {
        await withTimeout(Promise.resolve(run(g)));
      } finally {
        g.cancel();
        await g.close();
      }
    });
}
