/** Turning values into messages and back. Not under the lock, unless a function says so. */

import { takeBlock } from "./cache.ts";
import { Link } from "./chain.ts";
import { decode, encode, type Encoded, type Region, regionOf } from "./codec/mod.ts";
import { allocate, HeapFullError, Share, tryAllocate } from "./heap.ts";
import { lock, locked, unlock } from "./lock.ts";
import {
  Block,
  BlockType,
  hasType,
  Immediate,
  initBlock,
  isBlock,
  Message,
  newMessage,
  partsOf,
  releasePayload,
} from "./message.ts";
import { keepOwnerValue, ownerValue } from "./owner_values.ts";
import { addShare, findShare, sharedBuffer } from "./shares.ts";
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

/** The step of storing that may run user code, and so comes before entering the library. */
export function prepare(value: unknown, copies: boolean): Encoded | undefined {
  return copies && immediateOf(value) === NOT_IMMEDIATE ? encode(value) : undefined;
}

/** A payload for `value`: its `encoded` copy if there is one, or else the value itself. Inside the library. */
export function storePayload(value: unknown, encoded: Encoded | undefined, share: Share): number {
  const immediate = immediateOf(value);
  if (immediate !== NOT_IMMEDIATE) return immediate;
  const block = takeBlock(Block.words + (encoded === undefined ? 0 : encoded.byteLength / WORD_BYTES), share);
  if (block === 0) throw new HeapFullError();
  const shares = encoded === undefined || encoded.shared.length === 0 ? 0 : lockAndShare(encoded.shared);
  return fillBlock(block, value, encoded, shares);
}

/** A new message for `value`, as `prepare` left it. Inside the library. */
export function store(value: unknown, encoded: Encoded | undefined, share: Share): Address {
  const payload = storePayload(value, encoded, share);
  const message = takeBlock(Message.words, share);
  if (message === 0) failToStore(payload);
  setValue(message, payload, value);
  Message.strand[message] =
    Message.place[message] =
    Message.attempts[message] =
    Message.spent[message] =
      0;
  return message;
}

/** A message with a copy of a value that has no getters, or 0 if the heap is full. Under the lock. */
export function storeCopy(value: unknown): Address {
  const encoded = prepare(value, true);
  if (encoded === undefined) return storeReference(value);
  const block = tryAllocate(Block.words + encoded.byteLength / WORD_BYTES, Share.engine);
  return block === 0 ? 0 : newMessage(fillBlock(block, value, encoded, shareAll(encoded.shared)));
}

/** A message that refers to `value`. Under the lock, and unless the value is immediate, on the owner. */
export function storeReference(value: unknown): Address {
  const immediate = immediateOf(value);
  const message = newMessage(Immediate.undefined);
  setValue(message, immediate === NOT_IMMEDIATE ? fillBlock(allocate(Block.words), value) : immediate, value);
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
      const shared = Block.parts[block] === 0 ? undefined : partsOf(block).map(read) as SharedArrayBuffer[];
      return decode(region, (block + Block.words) * WORD_BYTES, detail, shared);
    }
    case BlockType.ownerValue:
      return ownerValue(detail);
    case BlockType.tuple:
    case BlockType.tagged:
      return readComposite(block);
    default:
      return sharedBuffer(detail);
  }
}

type Composite = unknown[] | { tag: number; value: unknown };

/** Iterative, because joins and indexers nest their messages without limit. */
function readComposite(block: Address): Composite {
  const root = emptyComposite(block);
  let unfilled: [Address, Composite][] | undefined;
  for (let composite = root;; [block, composite] = unfilled.pop()!) {
    for (let part = Block.parts[block]; part !== 0; part = Link.next[part]) {
      const isNested = hasType(part, BlockType.tuple) || hasType(part, BlockType.tagged);
      const value = isNested ? emptyComposite(Message.payload[part]) : read(part);
      if (isNested) (unfilled ??= []).push([Message.payload[part], value as Composite]);
      if (Array.isArray(composite)) composite.push(value);
      else composite.value = value;
    }
    if (!unfilled?.length) return root;
  }
}

function emptyComposite(block: Address): Composite {
  return Block.type[block] === BlockType.tuple ? [] : { tag: Block.detail[block], value: undefined };
}

function failToStore(payload: number): never {
  locked(() => releasePayload(payload));
  throw new HeapFullError();
}

function fillBlock(block: Address, value: unknown, encoded?: Encoded, shares: Address = 0): Address {
  if (encoded === undefined) return initBlock(block, BlockType.ownerValue, keepOwnerValue(value), 0);
  encoded.writeTo(region, (block + Block.words) * WORD_BYTES);
  return initBlock(block, BlockType.encoded, encoded.byteLength, shares);
}

function lockAndShare(buffers: readonly SharedArrayBuffer[]): Address {
  lock();
  try {
    return shareAll(buffers);
  } finally {
    unlock();
  }
}

/** A list of messages, one for each buffer. Under the lock. */
function shareAll(buffers: readonly SharedArrayBuffer[]): Address {
  return buffers.reduceRight((next, buffer) => {
    let block = findShare(buffer);
    if (block !== 0) {
      Block.references[block]++;
    } else {
      block = allocate(Block.words);
      initBlock(block, BlockType.share, addShare(buffer, block), 0);
    }
    const part = newMessage(block);
    Link.next[part] = next;
    return part;
  }, 0);
}
