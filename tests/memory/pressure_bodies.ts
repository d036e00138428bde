import { type BodyContext, type BodyPorts, threaded } from "@millrace/flow";
import { type Gate, pass, passBlocking } from "../support/gates.ts";

export const make = threaded(import.meta, (length: number) => new Uint8Array(length).fill(1, -1));

export const measure = threaded(import.meta, (bytes: Uint8Array) => bytes.length);

export const measureAtGate = threaded(import.meta, async (bytes: Uint8Array, { data }: BodyContext<Gate>) => {
  await pass(data);
  return bytes[0];
});

export const spray = threaded(
  import.meta,
  (count: number, [out]: BodyPorts<[Uint8Array]>, { data }: BodyContext<number>) => {
    for (let n = 0; n < count; n++) out.tryPut(new Uint8Array(data));
  },
);

/** The first message waits at the gate. */
export const makeAfterFirst = threaded(import.meta, async (n: number, { data }: BodyContext<Gate>) => {
  if (n === 0) await pass(data);
  return new Uint8Array(2 ** 20);
});

export const frameAtGate = threaded(import.meta, ({ held }: { held: Gate }) => passBlocking(held));

export const countInBins = threaded(import.meta, (first: number, last: number, bins: Float64Array) => {
  bins[0] += last - first;
  return bins;
});
