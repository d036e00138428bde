/**
 * What the nodes share that order or match messages with a function of the user's. Any thread puts into their inbox,
 * the owner sorts that into its own tables, and any thread forwards what the owner moves to the outbox.
 */

import type { GraphCore } from "../core.ts";
import { NodeError } from "../errors.ts";
import { touch } from "../../engine/activity.ts";
import { closeJob, openJob } from "../../engine/jobs.ts";
import { cancelMessage, isDoomed } from "../../engine/lineage.ts";
import { failMessage } from "../../engine/notices.ts";
import type { JobProtocol } from "../../engine/protocol.ts";
import { Node, Status } from "../../engine/records.ts";
import { notePeak } from "../../engine/routing.ts";
import { type Runner, tick } from "../../body/runners.ts";
import { section } from "../../body/section.ts";
import type { OwnerPart, Vertex } from "../vertex.ts";
import { Message } from "../../memory/message.ts";
import { pop, push, Queue } from "../../memory/queue.ts";
import type { Address } from "../../memory/struct.ts";
import { read, storeReference } from "../../memory/values.ts";
import { forward } from "../../engine/kinds/holder.ts";

const SORTED_PER_JOB = 256;

/** A job that carries no messages, and only keeps the graph busy while the owner works on the node. */
export const ownerJobs: JobProtocol = { claim: openJob, commit: closeJob };

/** Accepts a message for the owner to sort. */
export function acceptUnsorted(node: Address, message: Address, port = 0): true {
  Message.note[message] = port;
  push(node + Node.inbox, message);
  notePeak(node);
  touch(node);
  return true;
}

/** Hands the owner up to `most` messages from the inbox, which count as aside until it has filed them. */
export function takeUnsorted(node: Address, most: number): { message: Address; port: number }[] {
  const taken = [];
  while (taken.length < most && Queue.size[node + Node.inbox] > 0) {
    const message = pop(node + Node.inbox);
    if (isDoomed(message)) {
      cancelMessage(node, message);
      continue;
    }
    taken.push({ message, port: Message.note[message] });
    Message.note[message] = 0;
    Node.aside[node]++;
  }
  return taken;
}

export function sorterStep(node: Address): Status {
  const status = forward(node);
  return Queue.size[node + Node.inbox] > 0 ? Status.ready : status;
}

/** Owner only. A message in its tables counts in `Node.aside`. */
export abstract class Sorter<Key> implements Runner, OwnerPart {
  closed = false;
  readonly #vertex: Vertex<GraphCore>;
  protected readonly node: Address;
  #isSorting = false;

  constructor(vertex: Vertex<GraphCore>) {
    this.#vertex = vertex;
    this.node = vertex.address;
  }

  /** Runs the user's function. Not under the lock. */
  protected abstract keyOf(value: unknown, port: number): Key;

  /** Whether a message outside any call would be a duplicate. */
  protected abstract isTaken(key: Key, port: number): boolean;

  /** Files a message. In a section. */
  protected abstract place(message: Address, key: Key, port: number): void;

  abstract held(): Iterable<Address>;

  /** Empties the tables, without touching the messages. */
  protected abstract forgetAll(): void;

  run(): void {
    this.#sort(SORTED_PER_JOB);
    tick();
  }

  screen(port: number, value: unknown): boolean {
    this.refresh();
    try {
      return !this.isTaken(this.keyOf(value, port), port);
    } catch (error) {
      throw new NodeError(this.#vertex.name, error, value);
    }
  }

  refresh(): void {
    if (Queue.size[this.node + Node.inbox] > 0) this.#sort(Infinity);
  }

  clear(): void {
    for (const message of this.held()) cancelMessage(this.node, message);
    this.forgetAll();
  }

  /** A user's function that reaches back into this node finds it as it was. */
  #sort(most: number): void {
    if (this.#isSorting) return;
    this.#isSorting = true;
    const keyed = section(() => takeUnsorted(this.node, most)).map(({ message, port }) => {
      try {
        return { message, port, key: this.keyOf(read(message), port) };
      } catch (error) {
        return { message, port, error };
      }
    });
    this.#isSorting = false;
    if (keyed.length === 0) return;
    section(() => {
      for (const entry of keyed) {
        Node.aside[this.node]--;
        if ("error" in entry) failMessage(this.node, entry.message, storeReference(entry.error));
        else this.place(entry.message, entry.key, entry.port);
      }
      touch(this.node);
    });
  }
}
