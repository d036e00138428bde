// Usage: load.ts LOAD_AS_JSON
// Loads a server on loopback and prints a report. It speaks HTTP on bare sockets, to leave the CPU to the server.
import { once } from "node:events";
import { connect } from "node:net";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";

export interface Load {
  readonly port: number;
  readonly path: string;
  readonly body: string;
  /** The body of every 200. */
  readonly expected: string;
  readonly connections: number;
  readonly ms: number;
  /** Requests a second, over all connections. By default each sends again as soon as it has its answer. */
  readonly rate?: number;
  /** A path to GET meanwhile, on a connection of its own. */
  readonly probe?: string;
}

export interface Report {
  readonly ms: number;
  /** How many answers had each status. */
  readonly statuses: Record<string, number>;
  readonly probeMs: number[];
}

type Exchange = (request: string) => Promise<{ status: string; body: string }>;

const PROBE_PAUSE_MS = 5;
const load: Load = JSON.parse(process.argv[2]);

async function open(): Promise<Exchange> {
  const socket = connect(load.port, "127.0.0.1").setNoDelay().setEncoding("latin1");
  let answer: (answer: Awaited<ReturnType<Exchange>>) => void;
  let text = "";
  socket.on("data", (data) => {
    const start = (text += data).indexOf("\r\n\r\n") + 4;
    if (start < 4 || text.length < start + Number(/content-length: (\d+)/i.exec(text)![1])) return;
    answer({ status: text.split(" ", 2)[1], body: text.slice(start) });
    text = "";
  });
  await once(socket, "connect");
  return (request) => new Promise((resolve) => (answer = resolve, socket.write(request)));
}

const prober = await open();
const senders = await Promise.all(Array.from({ length: load.connections }, open));
const post = `POST ${load.path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n` +
  `Content-Length: ${load.body.length}\r\n\r\n${load.body}`;
const statuses: Report["statuses"] = {};
const probeMs: number[] = [];
const start = performance.now();
const elapsed = (): number => performance.now() - start;
let sent = 0;

async function send(exchange: Exchange): Promise<void> {
  while (elapsed() < load.ms) {
    const early = load.rate === undefined ? 0 : 1000 * sent++ / load.rate - elapsed();
    if (early > 0) await sleep(early);
    const { status, body } = await exchange(post);
    if (status === "200" && body !== load.expected) throw new Error(`Expected ${load.expected}: received ${body}`);
    statuses[status] = (statuses[status] ?? 0) + 1;
  }
}

async function probe(): Promise<void> {
  while (load.probe !== undefined && elapsed() < load.ms) {
    await sleep(PROBE_PAUSE_MS);
    const before = elapsed();
    const { status } = await prober(`GET ${load.probe} HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n`);
    if (status !== "200") throw new Error(`The probe got ${status}`);
    probeMs.push(elapsed() - before);
  }
}

await Promise.all([...senders.map(send), probe()]);
process.stdout.write(JSON.stringify({ ms: elapsed(), statuses, probeMs } satisfies Report), () => process.exit());
