import { type BodyPorts, threaded } from "@millrace/flow";

export const echo = threaded(import.meta, (value: unknown) => value);

/** Offers its number on port 0, and if that is accepted, claims the win on port 1. */
export const compete = threaded(import.meta, (n: number, [out, won]: BodyPorts<[number, number]>) => {
  if (out.tryPut(n)) won.tryPut(n);
});
