/** The soak's threaded bodies. A message is its own number, or something from which that can be checked. */

import process from "node:process";
import { type BodyContext, type BodyPorts, type Gateway, threaded } from "@millrace/flow";

/** Which messages kill a thread, and where. Shared: a message's entry is cleared as it strikes, so a retry lives. */
export interface Fate {
  /** For each message, the `Site` at which it strikes, or 0. */
  readonly sites: Uint8Array;
  /** For each handle, whether it is in use. */
  readonly lent: Int32Array;
}

export const Site = { function: 1, ordered: 2, multifunction: 3, async: 4, resource: 5, rejecting: 6 } as const;
export type Site = typeof Site[keyof typeof Site];

export const ROUTES = 8;

export interface Labelled {
  readonly id: number;
  readonly label: string;
}

type Context = BodyContext<Fate>;

/** Dies at once, so that no other message is running on the thread, and none has put anything yet. */
function meetFate(id: number, site: Site, { sites }: Fate): void {
  if (sites[id] !== site) return;
  Atomics.store(sites, id, 0);
  process.exit(1);
}

export const admit = threaded(import.meta, (id: number, { data }: Context) => {
  meetFate(id, Site.function, data);
  return id;
});

export const route = threaded(import.meta, (id: number, ports: BodyPorts<number[]>, { data }: Context) => {
  meetFate(id, Site.multifunction, data);
  if (!ports[id % ROUTES].tryPut(id)) throw new Error(`Message ${id} was refused`);
});

export const wrap = threaded(import.meta, (id: number, { data }: Context): Labelled => {
  meetFate(id, Site.ordered, data);
  return { id, label: `message ${id}` };
});

export const unwrap = threaded(import.meta, ({ id, label }: Labelled) => label === `message ${id}` ? id : NaN);

export const relay = threaded(import.meta, (id: number, gateway: Gateway<number>, { data }: Context) => {
  gateway.reserveWait();
  meetFate(id, Site.async, data);
  gateway.tryPut(id);
  gateway.releaseWait();
});

export const borrow = threaded(
  import.meta,
  (id: number, ports: BodyPorts<[number]>, [handle]: [number], { data }: Context) => {
    meetFate(id, Site.resource, data);
    const wasFree = Atomics.exchange(data.lent, handle, 1) === 0;
    ports[0].tryPut(wasFree ? id : NaN);
    Atomics.store(data.lent, handle, 0);
  },
);

export const pick = threaded(import.meta, (id: number, { data }: Context) => {
  meetFate(id, Site.rejecting, data);
  return id;
});

export const agree = threaded(import.meta, ([left, right]: [number, number]) => left === right ? left : NaN);

export const untag = threaded(import.meta, ({ value }: { value: number }) => value);

export const tick = threaded(import.meta, () => 1);

export const stamp = threaded(import.meta, (shared: Int32Array) => {
  shared.fill(shared[0] + 1);
  return shared;
});

export const measure = threaded(import.meta, (text: string, { data }: BodyContext<number[]>) => text.length + data[0]);
