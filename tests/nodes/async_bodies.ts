import { stat } from "node:fs";
import process from "node:process";
import { type BodyContext, type Gateway, threaded } from "@millrace/flow";
import { bump, type Counter, type Gate, pass, passBlocking, reaches } from "../support/gates.ts";

/** Does `work` outside the body, once `ready` has resolved. */
function later<T>(gateway: Gateway<T>, ready: Promise<unknown>, work: () => void): void {
  gateway.reserveWait();
  ready.then(work).finally(gateway.releaseWait);
}

export const twiceFromTimer = threaded(import.meta, (n: number, gateway: Gateway<number>) => {
  gateway.reserveWait();
  setTimeout(() => {
    gateway.tryPut(n);
    gateway.tryPut(n + 0.5);
    gateway.releaseWait();
  }, n % 3);
  return "ignored";
});

export const isDirectory = threaded(import.meta, (path: string, gateway: Gateway<boolean>) => {
  gateway.reserveWait();
  stat(path, (error, stats) => {
    gateway.tryPut(!error && stats.isDirectory());
    gateway.releaseWait();
  });
});

export const afterGate = threaded(import.meta, (n: number, gateway: Gateway<number>, { data }: BodyContext<Gate>) => {
  later(gateway, pass(data), () => gateway.tryPut(n));
});

export const holdSlot = threaded(
  import.meta,
  async (n: number, gateway: Gateway<number>, { data }: BodyContext<Gate>) => {
    await pass(data);
    gateway.tryPut(n);
  },
);

/** Puts twice after the gate, and counts the puts that were accepted. */
export const countAccepted = threaded(
  import.meta,
  (gate: Gate, gateway: Gateway<number>, { data: accepted }: BodyContext<Counter>) => {
    later(gateway, pass(gate), () => bump(accepted, [1, 2].filter((n) => gateway.tryPut(n)).length));
  },
);

/** Reserves nothing. `answer` becomes 1 if its late put is refused, and 2 if not. */
export const unreserved = threaded(
  import.meta,
  (gate: Gate, gateway: Gateway<number>, { data: answer }: BodyContext<Counter>) => {
    pass(gate).then(() => bump(answer, gateway.tryPut(1) ? 2 : 1));
  },
);

export const releaseUnreserved = threaded(import.meta, (n: number, gateway: Gateway<number>) => {
  if (n < 0) gateway.releaseWait();
  gateway.tryPut(n);
});

/** A gate's message waits for it. Any other releases twice. */
export const waitOrOverRelease = threaded(import.meta, (gate: Gate | undefined, gateway: Gateway<string>) => {
  if (gate) return later(gateway, pass(gate), () => gateway.tryPut("kept"));
  gateway.reserveWait();
  gateway.releaseWait();
  gateway.releaseWait();
});

export const releaseOnAbort = threaded(import.meta, (_: number, gateway: Gateway<number>, { signal }: BodyContext) => {
  gateway.reserveWait();
  signal.addEventListener("abort", gateway.releaseWait);
});

/** Its thread is held at the gate, in a timer, once the body has returned. */
export const listenWhileHeld = threaded(
  import.meta,
  (aborts: Counter, gateway: Gateway<number>, { signal, data }: BodyContext<Gate>) => {
    gateway.reserveWait();
    signal.addEventListener("abort", () => bump(aborts));
    setTimeout(() => passBlocking(data));
  },
);

export const reserveThenThrow = threaded(import.meta, (_: number, gateway: Gateway<number>) => {
  gateway.reserveWait();
  throw new Error("never started");
});

export const runningTotal = threaded(
  import.meta,
  (n: number, gateway: Gateway<number>, context: BodyContext<unknown, number>) => {
    gateway.tryPut(context.state += n);
  },
);

export const dieLater = threaded(import.meta, (go: Counter, gateway: Gateway<number>) => {
  later(gateway, reaches(go), () => process.exit(3));
});

/** It releases once the gate opens, whether or not it has thrown. */
export const startThenThrow = threaded(
  import.meta,
  (fails: boolean, gateway: Gateway<boolean>, { data }: BodyContext<Gate>) => {
    gateway.reserveWait();
    pass(data).then(() => {
      gateway.tryPut(fails);
      gateway.releaseWait();
    });
    if (fails) throw new Error("Too late to stop");
  },
);
