import process from "node:process";
import { type BodyContext, type BodyPorts, threaded, threadLocal } from "@millrace/flow";
import { bump, type Counter, enter, exit, type Gate, pass, passBlocking, valueOf } from "../support/gates.ts";

type Out<T> = BodyPorts<[T]>;

/** Each handle is a gate, whose `peak` then tells how many bodies had it at once. */
export const use = threaded(import.meta, (n: number, [out]: Out<number>, handles: Gate[]) => {
  handles.forEach(enter);
  out.tryPut(n);
  handles.forEach(exit);
});

/** The same across an `await`, so that bodies on one thread would overlap too. */
export const useAsync = threaded(import.meta, async (n: number, [out]: Out<number>, handles: Gate[]) => {
  handles.forEach(enter);
  await undefined;
  out.tryPut(n);
  handles.forEach(exit);
});

/** Keeps its handles until the gate in its message opens. */
export const hold = threaded(import.meta, async (gate: Gate, _: unknown, handles: Gate[]) => {
  handles.forEach(enter);
  await pass(gate);
  handles.forEach(exit);
});

export const holdBlocking = threaded(import.meta, (gate: Gate) => passBlocking(gate));

export const holdUntilAborted = threaded(
  import.meta,
  async (gate: Gate, _: unknown, handles: Gate[], { signal }: BodyContext) => {
    handles.forEach(enter);
    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
    await pass(gate);
    handles.forEach(exit);
  },
);

export const tell = threaded(import.meta, (_: number, [out]: Out<unknown[]>, handles: unknown[]) => {
  out.tryPut(handles);
});

/** Not atomic, so it comes out right only under exclusion. */
export const addOne = threaded(import.meta, (_: number, __: unknown, [total]: [Int32Array]) => total[0]++);

export const explode = threaded(import.meta, (n: number) => {
  throw new RangeError(`no ${n}`);
});

export const explodeLater = threaded(import.meta, async (n: number) => {
  await undefined;
  throw new RangeError(`no ${n}`);
});

export const die = threaded(import.meta, (_: number) => process.exit(3));

/** Puts its message back until told to stop, so that its limiter is never without a request. */
export const flood = threaded(
  import.meta,
  (n: number, [again]: Out<number>, handles: Gate[], { data: stop }: BodyContext<Counter>) => {
    handles.forEach(enter);
    if (valueOf(stop) === 0) again.tryPut(n);
    handles.forEach(exit);
  },
);

/** Emits its message with its turn among all who share the handle. */
export const takeTurn = threaded(import.meta, (n: number, [out]: Out<[number, number]>, [turns]: [Gate]) => {
  out.tryPut([n, bump(turns.entered)]);
});

export const runningTotal = threaded(
  import.meta,
  (n: number, [out]: Out<number>, _: unknown, context: BodyContext<unknown, number>) => out.tryPut(context.state += n),
);

export const echo = threaded(import.meta, (n: number) => n);

export const opened = threadLocal(import.meta, () => new Set<string>());

export const openByName = threaded(import.meta, (_: number, __: unknown, [name]: [string]) => opened.local().add(name));
