/** Bodies that misbehave. */

import process from "node:process";
import { setImmediate } from "node:timers";
import { MessageChannel } from "node:worker_threads";
import {
  type BodyContext,
  type BodyPorts,
  currentThreadIndex,
  type Gateway,
  parallelFor,
  threadBuckets,
  threaded,
  threadLocal,
} from "@millrace/flow";
import { enterLibrary } from "../../src/memory/guard.ts";
import { lock } from "../../src/memory/lock.ts";
import { blockUntil, bump, type Counter, counter, type Gate, pass, passBlocking, valueOf } from "../support/gates.ts";

export const DEATHS = ["exit", "throw from a timer", "unhandled rejection"] as const;
export type Death = typeof DEATHS[number];

/** The message `victim` kills its thread, the first `times` times that it is run. */
export interface Plot {
  readonly how: Death;
  readonly victim: number;
  readonly times: number;
  readonly attempts: Counter;
}

export function plot(victim: number, options: { how?: Death; times?: number } = {}): Plot {
  return { victim, how: "exit", times: Infinity, attempts: counter(), ...options };
}

export const forever = (): Promise<never> => new Promise(() => {});

function die(how: Death): Promise<never> {
  if (how === "exit") process.exit(7);
  if (how === "unhandled rejection") Promise.reject(new Error("uncaught rejection"));
  else setTimeout(throwUncaught);
  return forever();
}

function throwUncaught(): never {
  throw new Error("uncaught throw");
}

function strikes(n: number, { victim, times, attempts }: Plot): boolean {
  return n === victim && bump(attempts) <= times;
}

export const echo = threaded(import.meta, (value: unknown) => value);

export const mortal = threaded(
  import.meta,
  (n: number, { data }: BodyContext<Plot>) => strikes(n, data) ? die(data.how) : n,
);

/** Its messages and results are blocks of the heap. */
export const mortalText = threaded(
  import.meta,
  (text: string, { data }: BodyContext<Plot>) => strikes(Number(text), data) ? die(data.how) : `${text}!`,
);

/** Exits from an event listener, with another exit due in the same turn of the event loop. */
export const exitTwice = threaded(import.meta, () => {
  const { port1, port2 } = new MessageChannel();
  port1.on("message", () => {
    setImmediate(() => die("exit"));
    die("exit");
  });
  port2.postMessage(0);
  return forever();
});

export const mortalWithHandle = threaded(
  import.meta,
  (n: number, ports: BodyPorts<[number]>, _: [string], { data }: BodyContext<Plot>) =>
    strikes(n, data) ? die(data.how) : ports[0].tryPut(n),
);

export const mortalWithState = threaded(
  import.meta,
  (n: number, context: BodyContext<Plot, number>) => strikes(n, context.data) ? die("exit") : context.state += n,
);

export const reserveThenDie = threaded(
  import.meta,
  (n: number, gateway: Gateway<number>, { data }: BodyContext<Plot>) => {
    gateway.reserveWait();
    if (strikes(n, data)) die("exit");
    gateway.tryPut(n);
    gateway.releaseWait();
  },
);

/** Returns, and dies in the work that it left behind. */
export const reserveAndDieLater = threaded(import.meta, (_: number, gateway: Gateway<number>) => {
  gateway.reserveWait();
  setTimeout(throwUncaught);
});

export const dieWhenIdle = threaded(import.meta, () => void setTimeout(throwUncaught));

export const shareThenDie = threaded(import.meta, (n: number, ports: BodyPorts<[Counter]>) => {
  const shared = counter();
  bump(shared, n);
  ports[0].tryPut(shared);
  die("exit");
});

export const readShared = threaded(import.meta, (shared: Counter) => valueOf(shared));

export const tally = threadLocal(import.meta, () => ({ count: 0 }));
export const buckets = threadBuckets(import.meta, Int32Array, 1);

export const countThenDie = threaded(import.meta, (n: number, { data }: BodyContext<Plot>) => {
  buckets.local()[0]++;
  const count = ++tally.local().count;
  return strikes(n, data) ? die("exit") : count;
});

export const exhaustMemory = threaded(import.meta, () => {
  for (const hoard = [];;) hoard.push(new Array(100_000).fill(0.5));
});

export const dieInsideLibrary = threaded(import.meta, (holding: string) => {
  if (holding === "the lock") lock();
  else enterLibrary();
  die("exit");
});

/** Does for certain what an overflow does only if it falls inside a hold of the lock. */
export const overflowUnderLock = threaded(import.meta, () => {
  lock();
  throw new RangeError("Maximum call stack size exceeded");
});

export const recurseAndEmit = threaded(import.meta, function recurse(n: number, ports: BodyPorts<[number]>): number {
  ports[0].tryPut(n);
  return recurse(n + 1, ports) + 1;
});

export const blockAtGate = threaded(import.meta, (_: unknown, { data }: BodyContext<Gate>) => {
  passBlocking(data);
  return currentThreadIndex();
});

export const waitAtGate = threaded(import.meta, async (n: number, { data }: BodyContext<Gate>) => {
  await pass(data);
  return n;
});

export const STUBBORN = ["spins", "blocks", "awaits"] as const;

/** A body that ignores its signal the first `times` times, until `released`. */
export interface Stubborn {
  readonly how: typeof STUBBORN[number];
  readonly times: number;
  readonly entered: Counter;
  readonly released: Counter;
}

export function stubbornly(how: Stubborn["how"], times = Infinity): Stubborn {
  return { how, times, entered: counter(), released: counter() };
}

function outstay({ how, times, entered, released }: Stubborn): Promise<never> | undefined {
  if (bump(entered) > times) return;
  if (how === "awaits") return forever();
  if (how === "blocks") blockUntil(released);
  while (valueOf(released) === 0);
}

export const stubborn = threaded(import.meta, (n: number, { data }: BodyContext<Stubborn>) => outstay(data) ?? n);

export const stubbornWithHandle = threaded(
  import.meta,
  (n: number, ports: BodyPorts<[number]>, _: [string], { data }: BodyContext<Stubborn>) =>
    outstay(data) ?? ports[0].tryPut(n),
);

export const spinUntilAborted = threaded(import.meta, (_: number, { data, signal }: BodyContext<Counter>) => {
  bump(data);
  while (!signal.aborted);
  return signal.reason.name as string;
});

export const awaitAbort = threaded(
  import.meta,
  (_: number, { data, signal }: BodyContext<Counter>) =>
    new Promise<string>((resolve) => {
      if (signal.aborted) resolve(signal.reason.name);
      signal.addEventListener("abort", () => resolve(signal.reason.name));
      bump(data);
    }),
);

/** Leaves work outside the graph that only its signal ends. */
export const reserveUntilAborted = threaded(
  import.meta,
  (_: number, gateway: Gateway<never>, { data, signal }: BodyContext<Counter>) => {
    gateway.reserveWait();
    signal.addEventListener("abort", () => gateway.releaseWait());
    setTimeout(() => bump(data));
  },
);

export const bumpLater = threaded(
  import.meta,
  (ms: number, { data }: BodyContext<Counter>) => void setTimeout(() => bump(data), ms),
);

/** Emits from a timer, which then blocks its thread until the successor has run `n` times. */
export const emitThenBlock = threaded(
  import.meta,
  (n: number, gateway: Gateway<number>, { data }: BodyContext<Gate>) => {
    gateway.reserveWait();
    setTimeout(() => {
      gateway.tryPut(n);
      blockUntil(data.entered, n);
      gateway.releaseWait();
    }, 20);
  },
);

export const log = threaded(import.meta, (n: number) => {
  console.log(`out ${n} ${"x".repeat(100)}`);
  console.error(`err ${n}`);
});

export const logThenDie = threaded(import.meta, (count: number) => {
  for (let n = 0; n < count; n++) log(n);
  die("exit");
});

export const logThenBlock = threaded(import.meta, (count: number, { data }: BodyContext<Gate>) => {
  for (let n = 0; n < count; n++) log(n);
  passBlocking(data);
});

export const duringImport: { hook?: () => Promise<unknown> } = {};

/** Has this thread die of an uncaught throw while it next imports modules/bystander.ts. */
export const dieDuringImport = threaded(import.meta, () => {
  duringImport.hook = () => die("throw from a timer");
});

export const emitOnExit = threaded(
  import.meta,
  (n: number, ports: BodyPorts<[number]>, _: [string], { data }: BodyContext<Stubborn>) => {
    process.on("exit", () => ports[0].tryPut(-n));
    outstay(data);
    ports[0].tryPut(n);
  },
);

/** Ignores its signal, and once it is let through tries to put, and to release the wait that it reserved. */
export const outstayAtGate = threaded(
  import.meta,
  async (n: number, gateway: Gateway<number>, { data }: BodyContext<Gate>) => {
    gateway.reserveWait();
    await pass(data);
    gateway.tryPut(n);
    gateway.releaseWait();
    await forever();
  },
);

export const spinAfterGate = threaded(
  import.meta,
  async (_: number, { data }: BodyContext<{ gate: Gate; released: Counter }>) => {
    await pass(data.gate);
    while (valueOf(data.released) === 0);
  },
);

/** Runs a loop in the midst of this thread's next import of modules/bystander.ts, and then imports a module itself. */
export const loopDuringImport = threaded(import.meta, async (_: number, { data: isReady }: BodyContext<Counter>) => {
  const [began, looped] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  duringImport.hook = () => (began.resolve(), looped.promise);
  bump(isReady);
  await began.promise;
  let sum = 0;
  await parallelFor(0, 4, (index) => sum += index).finally(looped.resolve);
  return (await import("./modules/factory.ts")).triple(sum);
});

/**
 * The first message spins once the second has let it go, in the microtasks for which that one's batch is briefly
 * awaited.
 */
export const spinInAnothersWait = threaded(import.meta, async (isFirst: boolean, { data }: BodyContext<Gate>) => {
  if (!isFirst) return handshake.resolve(), await forever();
  bump(data.entered);
  await handshake.promise;
  while (valueOf(data.opened) === 0);
});

const handshake = Promise.withResolvers<void>();
