/** Bodies for random graphs. Each is a plain function, which serves as a closure, and has a threaded twin. */

import { type BodyContext, type BodyPorts, type Gateway, threaded } from "@millrace/flow";
import { enter, exit, type Gate } from "../support/gates.ts";

export interface Setting {
  readonly salt: number;
  /** Records how many bodies overlap. */
  readonly overlap: Gate;
  readonly isAsync: boolean;
  /** Whether `scramble` throws on a message that is `isFaulty`. */
  readonly throws?: boolean;
}

type Context = BodyContext<Setting>;
export type Numbered = [place: number, value: number];

export function mix(n: number, salt: number): number {
  return Math.imul(n ^ salt, 0x2c1b3c6d) >>> 12;
}

export function isFaulty(n: number): boolean {
  return n % 5 === 0;
}

/** None, one or two messages, which add up to about one. */
export function offspringOf(n: number): number[] {
  return [mix(n, 1), mix(n, 2)].slice(0, n % 3);
}

function measured<T>({ overlap, isAsync }: Setting, work: () => T): T | Promise<T> {
  const finish = (): T => (exit(overlap), work());
  enter(overlap);
  return isAsync ? Promise.resolve().then(finish) : finish();
}

function twins<Body extends (...args: never[]) => unknown>(body: Body): [closure: Body, threaded: Body] {
  return [body, threaded(import.meta, ((...args) => body(...args)) as Body)];
}

export const scramble = twins((n: number, { data }: Context) =>
  measured(data, () => {
    if (data.throws && isFaulty(n)) throw new Error(`${n} is faulty`);
    return mix(n, data.salt);
  })
);

export const breed = twins((n: number, [out]: BodyPorts<[number]>, { data }: Context) =>
  measured(data, () => offspringOf(n).forEach(out.tryPut))
);

/** Sends a number round again until it is small. */
export const shrink = twins((n: number, [again, done]: BodyPorts<[number, number]>, { data }: Context) =>
  measured(data, () => n < 4096 ? done.tryPut(n) : again.tryPut(n >>> 3))
);

export const defer = twins((n: number, gateway: Gateway<number>, { data }: Context) =>
  measured(data, () => {
    gateway.reserveWait();
    queueMicrotask(() => {
      gateway.tryPut(mix(n, data.salt));
      gateway.releaseWait();
    });
  })
);

export const borrow = twins((n: number, [out]: BodyPorts<[number]>, _: [string], { data }: Context) =>
  measured(data, () => out.tryPut(mix(n, data.salt)))
);

export const saltOf = twins(({ data }: Context) => data.salt);

export const number = twins((n: number, context: BodyContext<unknown, number>): Numbered => [context.state++, n]);

export const box = twins((n: number) => ({ text: `${n}`.padStart(n % 300), bytes: new Uint8Array(n % 40) }));

export const unbox = twins(({ text, bytes }: { text: string; bytes: Uint8Array }) => Number(text) + bytes.length);

export const echo = twins((pair: Numbered) => pair);

export const second = twins(([, n]: Numbered) => n);

export const mixPair = twins(([a, b]: [number, number]) => mix(a, b + 1));

export const mixNumbered = twins(([[i, a], [j, b]]: [Numbered, Numbered]) => mix(a, b + 1) + i - j);

export const mixTagged = twins(({ tag, value }: { tag: number; value: number }) => mix(value, tag));
