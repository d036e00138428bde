/** Replacing references by copies in messages that are already held, all or nothing. Owner only. */

import { Share } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { Block, BlockType, childrenOf, isBlock, Message, releasePayload } from "../memory/message.ts";
import { ownerValue } from "../memory/owner_values.ts";
import type { Address } from "../memory/struct.ts";
import { prepare, storePayload } from "../memory/values.ts";

/**
 * Copying runs users' getters, so it happens between two holds of the lock. Messages may move meanwhile, but only the
 * owner makes references, so no new ones appear.
 */
export class HeldCopies {
  /** From each reference to its copy, or 0. Both are retained until `release`. */
  readonly #copies = new Map<Address, Address>();

  /** Under the lock. */
  collect(messages: Address[]): void {
    for (const message of referencesIn(messages)) {
      const block = Message.payload[message];
      if (this.#copies.has(block)) continue;
      Block.references[block]++;
      this.#copies.set(block, 0);
    }
  }

  make(): void {
    for (const block of this.#copies.keys()) {
      const value = ownerValue(Block.detail[block]);
      this.#copies.set(block, storePayload(value, prepare(value, true), Share.input));
    }
  }

  /** Under the lock. */
  substitute(messages: () => Address[]): void {
    for (const message of this.#copies.size === 0 ? [] : referencesIn(messages())) {
      const original = Message.payload[message];
      const copy = this.#copies.get(original);
      if (copy === undefined) continue;
      Block.references[Message.payload[message] = copy]++;
      releasePayload(original);
    }
  }

  release(): void {
    if (this.#copies.size > 0) locked(() => [...this.#copies].flat().forEach(releasePayload));
  }
}

/** The messages, and the parts of tuples among them, whose value is a reference. */
function referencesIn(messages: Address[]): Address[] {
  const all = new Set(messages.filter((message) => isBlock(Message.payload[message])));
  const found: Address[] = [];
  for (const message of all) {
    const payload = Message.payload[message];
    if (!isBlock(payload)) continue;
    if (Block.type[payload] === BlockType.ownerValue) found.push(message);
    for (const hooks of childrenOf(payload)) all.add(hooks);
  }
  return found;
}
