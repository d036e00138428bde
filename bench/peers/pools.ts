/**
 * The worker pools, set up as their docs advise: a fixed number of threads so that none is started or stopped during a
 * run, named exports of a worker file, no statistics, and a bounded queue that never runs dry.
 */
import { fileURLToPath } from "node:url";
import { type Side, type Stream, threads, type Trial } from "../harness/row.ts";
import { Tally } from "../harness/tally.ts";
import type * as work from "../workloads.ts";

export interface Pool {
  call<T>(name: keyof typeof work, message: T): PromiseLike<T>;
  close(): Promise<void>;
}

const filename = new URL("../workloads.ts", import.meta.url).href;

// Imported on demand, so that a side's process holds only its own pool.
const openers = {
  async piscina(): Promise<Pool> {
    const { Piscina } = await import("piscina");
    const pool = new Piscina({ filename, minThreads: threads, maxThreads: threads, recordTiming: false });
    return { call: (name, message) => pool.run(message, { name }), close: () => pool.destroy() };
  },
  async tinypool(): Promise<Pool> {
    const { Tinypool } = await import("tinypool");
    const pool = new Tinypool({ filename, minThreads: threads, maxThreads: threads });
    return { call: (name, message) => pool.run(message, { name }), close: () => pool.destroy() };
  },
  async workerpool(): Promise<Pool> {
    const { default: workerpool } = await import("workerpool");
    const script = fileURLToPath(new URL("./workerpool_worker.ts", import.meta.url));
    const pool = workerpool.pool(script, { minWorkers: threads, maxWorkers: threads, workerType: "thread" });
    return {
      call: async (name, message) => await pool.exec(name, [message]),
      close: async () => void await pool.terminate(),
    };
  },
};

export type PoolName = keyof typeof openers;
export const poolNames = Object.keys(openers) as readonly PoolName[];

export function poolSide(name: PoolName, operations: number, open: (pool: Pool) => Trial): Side {
  return {
    name,
    operations,
    async open(): Promise<Trial> {
      const pool = await openers[name]();
      return { ...open(pool), close: pool.close };
    },
  };
}

/** Sends a whole stream through `send`, which gives the number to tally for each message. */
export function poolStreamSide<In>(
  name: PoolName,
  { count, load }: Stream<In>,
  send: (pool: Pool, message: In) => PromiseLike<number>,
): Side {
  return poolSide(name, count, (pool) => {
    const { message, expected } = load();
    const right = Tally.of(count, expected);
    const tally = new Tally();
    const inFlight = Math.min(256, Math.ceil(count / 4));
    return {
      async run(): Promise<void> {
        let next = 0;
        await Promise.all(Array.from({ length: inFlight }, async () => {
          while (next < count) tally.add(await send(pool, message(next++)));
        }));
      },
      check: () => tally.settle(right),
    };
  });
}
