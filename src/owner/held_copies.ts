/** Replacing references by copies in messages that are already held, all or nothing. Owner only. */

import { Share } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { Block, BlockType, childrenOf, isBlock, Message, releasePayload } from "../memory/message.ts";
import { ownerValue } from "../memory/owner_values.ts";
import type { Address } from "../memory/struct.ts";
import { prepare, storePayload } from "../memory/values.ts";

/**
 * Use in order: `collect`, `make`, `substitute`, `release`. Copying runs users' getters, so `make` runs between two
 * holds of the lock. Other threads may move messages meanwhile, so `substitute` lists them again. Only the owner makes
 * references, so those threads add no new ones.
 */
export class HeldCopies {
  /** From each reference to its copy, or 0. Both are retained until `release`. */
  readonly #copies = new Map<Address, Address>();

  /** Retains each reference in `messages`. Under the lock. */
  collect(messages: Address[]): void {
    for (const message of referencesIn(messages)) {
      const block = Message.payload[message];
      if (this.#copies.has(block)) continue;
      Block.references[block]++;
      this.#copies.set(block, 0);
    }
  }

  /** Copies each value into the heap. Throws if one cannot be copied. Outside the lock. */
  make(): void {
    for (const block of this.#copies.keys()) {
      const value = ownerValue(Block.detail[block]);
      this.#copies.set(block, storePayload(value, prepare(value, true), Share.input));
    }
  }

  /** Swaps each collected reference in `messages()` for its copy. Under the lock. */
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

/** The messages, and the children of tuples among them, whose value is a reference. */
function referencesIn(messages: Address[]): Address[] {
  const all = new Set(messages.filter((message) => isBlock(Message.payload[message])));
  const found: Address[] = [];
  for (const message of all) {
    const payload = Message.payload[message];
    if (!isBlock(payload)) continue;
    if (Block.type[payload] === BlockType.ownerValue) found.push(message);
    for (const child of childrenOf(payload)) all.add(child);
  }
  return found;
}
