import { type BodyContext, type BodyPorts, currentThreadIndex, shutdown, threaded } from "@millrace/flow";
import { blockUntil, bump, type Counter, type Gate, pass, passBlocking, valueOf } from "../support/gates.ts";

export const askToShutDown = threaded(import.meta, (_: number) => shutdown());

export const awaitTimer = threaded(
  import.meta,
  (n: number) => new Promise<number>((resolve) => setTimeout(resolve, 1, n)),
);

/** Puts its message, and blocks at a negative one until `data` is opened. */
export const putThenBlock = threaded(
  import.meta,
  (n: number, [out]: BodyPorts<[number]>, { data }: BodyContext<Gate>) => {
    out.tryPut(n);
    if (n < 0) passBlocking(data);
  },
);

/** Puts its message, and counts the puts that were taken. */
export const putAndCount = threaded(
  import.meta,
  (n: number, [out]: BodyPorts<[number]>, { data }: BodyContext<Counter>) => {
    if (out.tryPut(n)) bump(data);
  },
);

/** Waits `n` microtasks, or for a timer if `n` is negative. */
export const dawdle = threaded(import.meta, async (n: number) => {
  if (n < 0) await new Promise((resolve) => setTimeout(resolve));
  for (let left = n; left > 0; left--) await undefined;
  if (n === 13) throw new Error("Unlucky");
  return n;
});

export const waitThenBlock = threaded(import.meta, async (_: number, { data }: BodyContext<Gate[]>) => {
  await pass(data[0]);
  passBlocking(data[1]);
});

export const addThread = threaded(import.meta, (threads: number[]) => [...threads, currentThreadIndex()]);

/** Each index holds its thread for a millisecond, until `data.done` is set. */
export interface Crawl {
  readonly visited: Counter;
  readonly done: Counter;
}

export const crawl = threaded(import.meta, (index: number, { visited, done }: Crawl) => {
  bump(visited);
  if (index >= 0) Atomics.wait(done, 0, 0, 1);
});

export const crawlRange = threaded(import.meta, (first: number, last: number, count: number, data: Crawl) => {
  for (let index = first; index < last; index++) crawl(index, data);
  return count + last - first;
});

export const crawlMessage = threaded(import.meta, (n: number, { data }: BodyContext<Crawl>) => crawl(n, data));

export const countVisits = threaded(import.meta, (_: number, { data }: BodyContext<Crawl>) => valueOf(data.visited));

export const listenOften = threaded(import.meta, (_: number, { signal }: BodyContext) => {
  for (let count = 0; count < 100; count++) signal.addEventListener("abort", () => {});
});

export const fanOut = threaded(import.meta, (count: number, [out]: BodyPorts<[number]>) => {
  for (let n = 0; n < count; n++) out.tryPut(n);
});

/** `turn` counts the bodies that have finished. Every `STRIDE`th also waits at the gate. */
export interface Turnstile {
  readonly turn: Counter;
  readonly held: Gate;
  /** If given, each odd message fails once, and is marked here. */
  readonly tried?: Uint8Array;
}

export const STRIDE = 50;

export const takeTurn = threaded(import.meta, (n: number, { turn, held, tried }: Turnstile) => {
  if (tried !== undefined && n % 2 === 1 && Atomics.exchange(tried, n, 1) === 0) throw new Error("Once more");
  blockUntil(turn, n);
  if (n % STRIDE === 0) passBlocking(held);
  bump(turn);
  return n;
});

export const messageInTurn = threaded(import.meta, (n: number, { data }: BodyContext<Turnstile>) => takeTurn(n, data));
