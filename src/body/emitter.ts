/** Putting to a node's outputs from a body, or from work that a body began. Any thread. */

import { discard, joinCall } from "../engine/lineage.ts";
import { Call, isCancelled, Outlet } from "../engine/records.ts";
import { broadcast } from "../engine/routing.ts";
import { Share } from "../memory/heap.ts";
import type { Address } from "../memory/struct.ts";
import { prepare } from "../memory/values.ts";
import type { Attempt, Site } from "./context.ts";
import { storeError } from "./errors.ts";
import { enterWith, leave } from "./section.ts";

/** An output, as a body sees it. */
export interface BodyPort<in T> {
  /** Broadcasts a message at once. False if no successor took it, and then it is not kept. */
  readonly tryPut: (message: T) => boolean;
}

/** A {@linkcode BodyPort} for each element of a tuple type. */
export type BodyPorts<T extends readonly unknown[]> = { readonly [Index in keyof T]: BodyPort<T[Index]> };

export type Origin = Pick<Site, "name" | "node" | "graph" | "outlets" | "threaded" | "closed">;

/** It may outlive the body, the call and the graph, and checks each under the lock. */
export class Emitter {
  readonly origin: Origin;
  readonly #call: Address;
  readonly #generation: number;

  /** `call` is 0, or one that the running body keeps alive. */
  constructor(origin: Origin, call: Address) {
    this.origin = origin;
    this.#call = call;
    this.#generation = call === 0 ? 0 : Call.generation[call];
  }

  tryPut(index: number, value: unknown): boolean {
    const { origin } = this;
    if (origin.closed) return false;
    const outlet = origin.outlets[index];
    let message: Address;
    try {
      message = enterWith(value, prepare(value, origin.threaded || Outlet.copies[outlet] === 1), Share.result);
    } catch (error) {
      throw storeError(`emit a message from node "${origin.name}"`, error);
    }
    const delivered = this.isOpen() && !isCancelled(origin.node) && this.#send(outlet, message);
    if (!delivered) discard(message);
    leave();
    return delivered;
  }

  /** Whether the graph's memory is still there. In a section. */
  isOpen(): boolean {
    return !this.origin.closed;
  }

  /** The call, unless it has finished. In a section. */
  liveCall(): Address {
    const call = this.#call;
    return call !== 0 && Call.generation[call] === this.#generation && Call.live[call] > 0 ? call : 0;
  }

  #send(outlet: Address, message: Address): boolean {
    const call = this.liveCall();
    return (call === 0 || Call.failed[call] === 0) && broadcast(outlet, joinCall(message, call));
  }
}

const plainPorts = new WeakMap<Site, readonly BodyPort<unknown>[]>();

/** Messages outside any call share one set of ports. */
export function portsFor({ site, call }: Attempt): readonly BodyPort<unknown>[] {
  let ports = call === 0 ? plainPorts.get(site) : undefined;
  if (ports === undefined) {
    const emitter = new Emitter(site, call);
    ports = site.outlets.map((_, index) => ({ tryPut: (message) => emitter.tryPut(index, message) }));
    if (call === 0) plainPorts.set(site, ports);
  }
  return ports;
}
