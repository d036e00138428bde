import { type BodyContext, type BodyPorts, currentThreadIndex, threaded } from "@millrace/flow";
import { type Gate, pass, passBlocking } from "../support/gates.ts";

export const byParity = threaded(import.meta, (n: number, [even, odd]: BodyPorts<[number, string]>) => {
  if (n % 2 === 0) even.tryPut(n);
  else odd.tryPut(`${n}`);
});

/** Emits 0 up to `count`, and returns something that must not be emitted. */
export const countUp = threaded(import.meta, (count: number, [out]: BodyPorts<[number]>) => {
  for (let n = 0; n < count; n++) out.tryPut(n);
  return -1;
});

export const forward = threaded(import.meta, (n: number, [out]: BodyPorts<[number]>) => out.tryPut(n));

/** Offers each number on port 0, and reports the answers on port 1. */
export const offer = threaded(import.meta, (numbers: number[], [out, report]: BodyPorts<[number, boolean[]]>) => {
  report.tryPut(numbers.map((n) => out.tryPut(n)));
});

export const emitThenWait = threaded(
  import.meta,
  async (n: number, [out]: BodyPorts<[number]>, { data }: BodyContext<Gate>) => {
    out.tryPut(n);
    await pass(data);
  },
);

export const waitThenOffer = threaded(
  import.meta,
  async (gate: Gate, [out]: BodyPorts<[number]>, { data: answers }: BodyContext<Int32Array>) => {
    await pass(gate);
    Atomics.store(answers, 0, out.tryPut(1) ? 1 : -1);
  },
);

export const emitThenThrow = threaded(import.meta, (n: number, [out]: BodyPorts<[number]>) => {
  out.tryPut(n);
  throw new RangeError(`no ${n}`);
});

export const emitAndChange = threaded(import.meta, (_: number, [out]: BodyPorts<[number[]]>) => {
  const reused = [1];
  out.tryPut(reused);
  reused[0] = 2;
  out.tryPut(reused);
});

export const emitFunction = threaded(import.meta, (_: number, [out]: BodyPorts<[unknown]>) => {
  out.tryPut({ callback: () => {} });
});

export const runningTotal = threaded(
  import.meta,
  (n: number, [out]: BodyPorts<[number]>, { state }: BodyContext<unknown, { total: number }>) => {
    out.tryPut(state.total += n);
  },
);

export const countDown = threaded(import.meta, (n: number, [again, done]: BodyPorts<[number, string]>) => {
  if (n > 0) again.tryPut(n - 1);
  else done.tryPut("done");
});

export const tellThread = threaded(import.meta, (_: number, [out]: BodyPorts<[number]>) => {
  out.tryPut(currentThreadIndex());
});

export const blockThread = threaded(import.meta, (gate: Gate) => passBlocking(gate));
