/** Turning values into messages and back. Not under the lock, unless a function says so. */

import { addAttachment, Attached, attachmentOf, findAttachment } from "./attachments.ts";
import { takeBlock } from "./cache.ts";
import { Link } from "./chain.ts";
import {
  type Attachment,
  bufferWith,
  decode,
  encode,
  type Encoded,
  type Region,
  regionOf,
  sizeOf,
} from "./codec/mod.ts";
import {
  allocate,
  allocateFromLargerClass,
  countOutside,
  free,
  HeapFullError,
  LARGE,
  mayGoOutside,
  Share,
  sizeClassOf,
  tryAllocate,
} from "./heap.ts";
import { holding } from "./lock.ts";
import {
  Block,
  BlockType,
  childrenOf,
  hasType,
  Immediate,
  initBlock,
  isBlock,
  Message,
  newMessage,
  releasePayload,
} from "./message.ts";
import { keepOwnerValue, ownerValue } from "./owner_values.ts";
import { type Address, onMap, wide, WORD_BYTES } from "./struct.ts";

export const NOT_IMMEDIATE = -1;

let region: Region;
onMap((buffer) => region = regionOf(buffer));

/** The payload that stands for `value` without a block, or `NOT_IMMEDIATE`. */
export function immediateOf(value: unknown): number {
  if (typeof value === "number") return Immediate.number;
  if (value === undefined) return Immediate.undefined;
  if (value === null) return Immediate.null;
  if (typeof value === "boolean") return value ? Immediate.true : Immediate.false;
  return NOT_IMMEDIATE;
}

/**
 * Encodes `value` if `copies` is set and it is not immediate. This may run getters, so it comes before `enterLibrary`.
 */
export function prepare(value: unknown, copies: boolean): Encoded | undefined {
  return copies && immediateOf(value) === NOT_IMMEDIATE ? encode(value) : undefined;
}

/**
 * Returns a payload that holds `encoded`, or without that `value` itself. Throws `HeapFullError`. After `enterLibrary`.
 */
export function storePayload(value: unknown, encoded: Encoded | undefined, share: Share): number {
  const immediate = immediateOf(value);
  if (encoded === undefined && immediate !== NOT_IMMEDIATE) return immediate;
  const block = blockOf(Block.words + (encoded === undefined ? 0 : encoded.byteLength / WORD_BYTES), share);
  if (encoded === undefined) return block === 0 ? refuse(0) : keepReference(block, value);
  if (block === 0) return storeOutside(encoded, share);
  return writeCopy(block, encoded, encoded.attachments.length === 0 ? 0 : attachWithin(block, encoded, share));
}

/** Returns a new message for `value`, with `encoded` from `prepare`. Throws `HeapFullError`. After `enterLibrary`. */
export function store(value: unknown, encoded: Encoded | undefined, share: Share): Address {
  const payload = storePayload(value, encoded, share);
  const message = blockOf(Message.words, share);
  if (message === 0) refuse(0, () => releasePayload(payload));
  setValue(message, payload, value);
  Message.callTag[message] =
    Message.position[message] =
    Message.attempts[message] =
    Message.spent[message] =
      0;
  return message;
}

/** A message with a copy of a value that has no getters, or 0 if the heap is full. Under the lock. */
export function storeCopy(value: unknown): Address {
  const encoded = prepare(value, true);
  if (encoded === undefined) return storeReference(value);
  const words = encoded.byteLength / WORD_BYTES;
  // A small value may use the engine's share, as it may be the error that says that the heap is full.
  const block = tryAllocate(Block.words + words, sizeClassOf(words) === LARGE ? Share.result : Share.engine);
  if (block !== 0) return newMessage(writeCopy(block, encoded, attachAll(encoded.attachments)));
  return mayGoOutside(words, Share.result) ? newMessage(outsideBlock(encoded, bufferWith(encoded, true))) : 0;
}

/** A message that refers to `value`. Under the lock, and unless the value is immediate, on the owner. */
export function storeReference(value: unknown): Address {
  const immediate = immediateOf(value);
  const message = newMessage(Immediate.undefined);
  setValue(message, immediate === NOT_IMMEDIATE ? keepReference(allocate(Block.words), value) : immediate, value);
  return message;
}

export function setValue(message: Address, payload: number, value: unknown): void {
  Message.payload[message] = payload;
  if (payload === Immediate.number) Message.number[wide(message)] = value as number;
}

/** The value of a message that this thread holds. */
export function read(message: Address): unknown {
  const payload = Message.payload[message];
  if (payload === Immediate.number) return Message.number[wide(message)];
  if (isBlock(payload)) return readBlock(payload);
  if (payload === Immediate.undefined) return undefined;
  return payload === Immediate.null ? null : payload === Immediate.true;
}

function readBlock(block: Address): unknown {
  const detail = Block.detail[block];
  switch (Block.type[block]) {
    case BlockType.encoded: {
      const attachments = Block.children[block] === 0 ? undefined : childrenOf(block).map(read) as Attachment[];
      return decode(region, (block + Block.words) * WORD_BYTES, detail, attachments);
    }
    case BlockType.outside: {
      const [buffer, ...attachments] = childrenOf(block).map(read) as Attachment[];
      return decode(regionOf(buffer as ArrayBufferLike), 0, detail, attachments);
    }
    case BlockType.ownerValue:
      return ownerValue(detail);
    case BlockType.tuple:
    case BlockType.tagged:
      return readComposite(block);
    default:
      return attachmentOf(block);
  }
}

type Composite = unknown[] | { tag: number; value: unknown };

/** Iterative, because joins and indexers nest their messages without limit. */
function readComposite(block: Address): Composite {
  const root = emptyComposite(block);
  let unfilled: [Address, Composite][] | undefined;
  for (let composite = root;; [block, composite] = unfilled.pop()!) {
    for (let child = Block.children[block]; child !== 0; child = Link.next[child]) {
      const isNested = hasType(child, BlockType.tuple) || hasType(child, BlockType.tagged);
      const value = isNested ? emptyComposite(Message.payload[child]) : read(child);
      if (isNested) (unfilled ??= []).push([Message.payload[child], value as Composite]);
      if (Array.isArray(composite)) composite.push(value);
      else composite.value = value;
    }
    if (!unfilled?.length) return root;
  }
}

function emptyComposite(block: Address): Composite {
  return Block.type[block] === BlockType.tuple ? [] : { tag: Block.detail[block], value: undefined };
}

function blockOf(words: number, share: Share): Address {
  return takeBlock(words, share) || holding(() => allocateFromLargerClass(words, share));
}

function keepReference(block: Address, value: unknown): Address {
  return initBlock(block, BlockType.ownerValue, keepOwnerValue(value), 0);
}

function writeCopy(block: Address, encoded: Encoded, children: Address): Address {
  encoded.writeTo(region, (block + Block.words) * WORD_BYTES);
  return initBlock(block, BlockType.encoded, encoded.byteLength, children);
}

/**
 * Attaches the values of `encoded`, and returns the list. Strings are charged to the heap: if they do not fit `share`,
 * this frees `block` and throws.
 */
function attachWithin(block: Address, encoded: Encoded, share: Share): Address {
  const words = (sizeOf(encoded) - encoded.byteLength) / WORD_BYTES;
  return holding(() => words === 0 || mayGoOutside(words, share) ? attachAll(encoded.attachments) : 0) ||
    refuse(sizeOf(encoded), () => free(block));
}

function storeOutside(encoded: Encoded, share: Share): Address {
  if (!holding(() => mayGoOutside(sizeOf(encoded) / WORD_BYTES, share))) refuse(sizeOf(encoded));
  const buffer = bufferWith(encoded, true);
  return holding(() => outsideBlock(encoded, buffer));
}

/**
 * Returns a block for bytes that are in `buffer`, outside the heap. Under the lock, as are `attachAll` and `attachOne`.
 */
function outsideBlock(encoded: Encoded, buffer: ArrayBufferLike): Address {
  const first = attachOne(buffer, attachAll(encoded.attachments), buffer.byteLength);
  return initBlock(allocate(Block.words), BlockType.outside, encoded.byteLength, first);
}

/** Returns the head of a linked list with an attachment message for each value. */
function attachAll(values: readonly Attachment[]): Address {
  return values.reduceRight(
    (next: Address, value) => attachOne(value, next, typeof value === "string" ? value.length : 0),
    0,
  );
}

function attachOne(value: Attachment, next: Address, heapBytes: number): Address {
  let block = findAttachment(value);
  if (block !== 0) {
    Block.references[block]++;
  } else {
    block = initBlock(allocate(Attached.words), BlockType.attachment, 0, 0);
    countOutside(Attached.heapWords[block] = Math.ceil(heapBytes / WORD_BYTES));
    addAttachment(value, block);
  }
  const child = newMessage(block);
  Link.next[child] = next;
  return child;
}

/** Calls `undo` under the lock, and throws `HeapFullError`. */
function refuse(bytes: number, undo?: () => void): never {
  if (undo) holding(undo);
  throw new HeapFullError(bytes);
}
