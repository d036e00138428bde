/**
 * A message is a 32-byte cell that moves from queue to queue and is never decoded on the way. It belongs to whoever
 * holds it: a queue, under the lock, or the one thread that runs it. Payload blocks are immutable and counted, so a
 * broadcast copies cells alone. Everything here runs under the lock.
 */

import { Attached, forgetAttachment } from "./attachments.ts";
import { Link } from "./chain.ts";
import { allocate, countOutside, free } from "./heap.ts";
import { forgetOwnerValue } from "./owner_values.ts";
import { type Address, struct, wide } from "./struct.ts";

export const Message = struct({
  next: "int",
  /** An `Immediate`, or the address of a `Block`. */
  payload: "int",
  number: "float",
  /** Its tie to the call that it derives from, if any. */
  callTag: "int",
  /** Its place in an ordered node's window, or its turn in another's inbox. This word is 0 when the message moves on. */
  position: "int",
  /** In a node without a body, the inlet that it came in by. */
  inlet: "alias",
  /** While it is staged, the port that it is for. */
  port: "alias",
  /** In a loop, how many units it stands for. */
  units: "alias",
  attempts: "int",
  /** The block of the input that a body's result replaced, until the lock is next at hand. */
  spent: "int",
  /** While it is staged, the call that it is to join. */
  callToJoin: "alias",
});

export const Immediate = { undefined: 0, number: 1, null: 2, false: 3, true: 4 } as const;

export const BlockType = {
  /** `detail` bytes follow the header; `parts` are the attachments that they refer to. */
  encoded: 0,
  /** Entry `detail` of the owner's table. */
  ownerValue: 1,
  /** An array of the `parts`. */
  tuple: 2,
  /** `{ tag: detail, value: part }`. */
  tagged: 3,
  /** An `Attached`. */
  attachment: 4,
  /** As `encoded`, but the bytes found no place in the heap, and are a buffer that is the first of the `parts`. */
  outside: 5,
} as const;

/** `parts` is a list of messages. */
export const Block = struct({ references: "int", type: "int", detail: "int", children: "int" });

export function hasType(message: Address, type: number): boolean {
  return isBlock(Message.payload[message]) && Block.type[Message.payload[message]] === type;
}

/** The size of the message's copy, not counting the parts of a tuple. */
export function bytesIn(message: Address): number {
  return hasType(message, BlockType.encoded) || hasType(message, BlockType.outside)
    ? Block.detail[Message.payload[message]]
    : 0;
}

export function isBlock(payload: number): boolean {
  return payload > Immediate.true;
}

/** A message that takes over one reference to `payload`. */
export function newMessage(payload: number): Address {
  const message = allocate(Message.words);
  Message.payload[message] = payload;
  return message;
}

/** Another message with the same value, and no call. */
export function copyMessage(original: Address): Address {
  const payload = Message.payload[original];
  if (isBlock(payload)) Block.references[payload]++;
  const message = newMessage(payload);
  Message.number[wide(message)] = Message.number[wide(original)];
  return message;
}

export function initBlock(block: Address, type: number, detail: number, children: Address): Address {
  Block.references[block] = 1;
  Block.type[block] = type;
  Block.detail[block] = detail;
  Block.children[block] = children;
  return block;
}

/** A message whose value is made of `parts`, which it takes over. They must belong to no call. */
export function compose(type: number, detail: number, children: readonly Address[]): Address {
  return newMessage(composeBlock(type, detail, children));
}

export function composeBlock(type: number, detail: number, children: readonly Address[]): Address {
  for (let index = children.length - 1, next = 0; index >= 0; next = children[index--]) {
    Link.next[children[index]] = next;
  }
  return initBlock(allocate(Block.words), type, detail, children[0]);
}

/** The messages that a block is made of. They never change, so a holder of the block needs no lock. */
export function childrenOf(block: Address): Address[] {
  const children: Address[] = [];
  for (let child = Block.children[block]; child !== 0; child = Link.next[child]) children.push(child);
  return children;
}

export function freeMessage(message: Address): void {
  releasePayload(Message.payload[message]);
  free(message);
}

export function releasePayload(payload: number): void {
  if (isBlock(payload) && --Block.references[payload] === 0) freeBlock(payload);
}

/** Iterative, because a cycle through a join nests tuples without limit. */
function freeBlock(block: Address): void {
  let pending = 0;
  for (;;) {
    for (let child = Block.children[block], next: Address; child !== 0; child = next) {
      next = Link.next[child];
      Link.next[child] = pending;
      pending = child;
    }
    if (Block.type[block] === BlockType.attachment) {
      countOutside(-Attached.heapWords[block]);
      forgetAttachment(block);
    }
    if (Block.type[block] === BlockType.ownerValue) forgetOwnerValue(Block.detail[block]);
    free(block);
    do {
      if (pending === 0) return;
      const child = pending;
      pending = Link.next[child];
      block = Message.payload[child];
      free(child);
    } while (!isBlock(block) || --Block.references[block] > 0);
  }
}
