/** Threaded bodies for the tests of routing, calls and back-pressure. */

import { type BodyContext, type BodyPorts, currentThreadIndex, type Gateway, threaded } from "@millrace/flow";
import { bump, type Counter, enter, exit, type Gate, pass, reaches } from "../support/gates.ts";

export const same = threaded(import.meta, <T>(message: T): T => message);

export const increment = threaded(import.meta, (n: number) => n + 1);

export const negate = threaded(import.meta, (n: number) => -n);

export const threadOf = threaded(import.meta, (_: unknown) => currentThreadIndex());

export const counted = threaded(import.meta, <T>(message: T, { data }: BodyContext<Counter>): T => {
  bump(data);
  return message;
});

export const gated = threaded(import.meta, async <T>(message: T, { data }: BodyContext<Gate>): Promise<T> => {
  await pass(data);
  return message;
});

/** Cheap enough to go in batches, until a negative number waits at the gate. */
export const gatedIfNegative = threaded(
  import.meta,
  (n: number, { data }: BodyContext<Gate>) => n < 0 ? pass(data).then(() => n) : n,
);

/** With `leaving`, measures how many messages are between two nodes. */
export const entering = threaded(import.meta, (n: number, { data }: BodyContext<Gate>) => (enter(data), n));

export const leaving = threaded(import.meta, (n: number, { data }: BodyContext<Gate>) => (exit(data), n));

export const failIfOdd = threaded(import.meta, (n: number) => {
  if (n % 2 === 1) throw Object.assign(new RangeError(`${n} is odd`), { code: "ODD" });
  return n;
});

/** Throws once the counter has been bumped. */
export const failLater = threaded(import.meta, async (_: unknown, { data }: BodyContext<Counter>): Promise<never> => {
  await reaches(data);
  throw new Error("Too late");
});

/** Counts itself in, and returns only when its signal aborts. */
export const untilAborted = threaded(import.meta, async (n: number, { data, signal }: BodyContext<Gate>) => {
  const aborted = new Promise((resolve) => signal.aborted ? resolve(0) : signal.addEventListener("abort", resolve));
  enter(data);
  await aborted;
  exit(data);
  return n;
});

export const spinUntilAborted = threaded(import.meta, (n: number, { data, signal }: BodyContext<Gate>) => {
  enter(data);
  while (!signal.aborted);
  exit(data);
  return n;
});

/** Emits `data` numbers from `n * data` up, so that no two inputs share an output. */
export const expand = threaded(import.meta, (n: number, [out]: BodyPorts<[number]>, { data }: BodyContext<number>) => {
  for (let offset = 0; offset < data; offset++) out.tryPut(n * data + offset);
});

export const byParity = threaded(import.meta, (n: number, ports: BodyPorts<[number, number]>) => {
  ports[n % 2].tryPut(n);
});

/** Emits `n - 1` on the first port, or 0 on the second. */
export const countDown = threaded(import.meta, (n: number, [again, done]: BodyPorts<[number, number]>) => {
  if (n > 0) again.tryPut(n - 1);
  else done.tryPut(n);
});

/** Emits `n - 1` twice. */
export const branch = threaded(import.meta, (n: number, [out]: BodyPorts<[number]>) => {
  if (n === 0) return;
  out.tryPut(n - 1);
  out.tryPut(n - 1);
});

/** Emits `n` and its negation, after the body has returned and the counter has been bumped. */
export const answerLater = threaded(
  import.meta,
  (n: number, gateway: Gateway<number>, { data }: BodyContext<Counter>) => {
    gateway.reserveWait();
    reaches(data).then(() => {
      gateway.tryPut(n);
      gateway.tryPut(-n);
      gateway.releaseWait();
    });
  },
);

export const withText = threaded(import.meta, (n: number): [number, string] => [n, `#${n}`]);
