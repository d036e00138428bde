/**
 * A message is a 32-byte cell that moves from queue to queue and is never decoded on the way. While it is in a queue,
 * any thread may touch it under the lock. While it is in a job, it belongs to the thread that runs it. Payload blocks
 * are immutable and reference-counted, so a broadcast copies only cells. Functions here that allocate or free need the
 * lock.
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
  /** The call tag that links the message to the call that it derives from, or 0. */
  callTag: "int",
  /**
   * Its position in an ordered node's window, or its turn in another node's inbox. This word is 0 when the message
   * moves on.
   */
  position: "int",
  /** In a node without a body, the inlet that it came in by. */
  inlet: "alias",
  /** In a deferred put, the port that the message is for. */
  port: "alias",
  /** In a task group, how many units it stands for. */
  units: "alias",
  attempts: "int",
  /** For the result of a piece, its `Outcome`. */
  outcome: "alias",
  /**
   * The payload of the input that a body's result replaced. It is released when the result is committed, under the
   * lock.
   */
  spent: "int",
  /** In a deferred put, the call that the message is to join. */
  callToJoin: "alias",
  /** For the result of a piece, what it counts for in its group's window. */
  resultBytes: "alias",
});

/** Payloads that need no block. A number's value is in `Message.number`. */
export const Immediate = { undefined: 0, number: 1, null: 2, false: 3, true: 4 } as const;

export const BlockType = {
  /** `detail` bytes follow the header. The children are the attachments that the bytes refer to. */
  encoded: 0,
  /** Entry `detail` of the owner's table. */
  ownerValue: 1,
  /** An array of the children's values. */
  tuple: 2,
  /** `{ tag: detail, value }`, with the value of the only child. */
  tagged: 3,
  /** An `Attached`. */
  attachment: 4,
  /** Like `encoded`, but the bytes did not fit in the heap, and are in an attached buffer that is the first child. */
  outside: 5,
} as const;

/** The header of a payload. `type` is a `BlockType`, and `children` is the first of a linked list of messages, or 0. */
export const Block = struct({ references: "int", type: "int", detail: "int", children: "int" });

export function hasType(message: Address, type: number): boolean {
  return isBlock(Message.payload[message]) && Block.type[Message.payload[message]] === type;
}

/** The size of the message's encoded bytes. 0 for any other payload, including a tuple. */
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

/** Returns a new message that shares the original's payload and belongs to no call. */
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

/** Returns a tuple or tagged message that takes ownership of `children`. They must belong to no call. */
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

/** Frees a block, and releases its children. Iterative, because a cycle through a join nests tuples without limit. */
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
