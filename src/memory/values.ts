/** Turning values into messages and back. Not under the lock, unless a function says so. */

import { takeBlock } from "./cache.ts";
import { Link } from "./chain.ts";
import { decode, encode, type Encoded, type Region, regionOf } from "./codec/mod.ts";
import { allocate, HeapFullError, type Share } from "./heap.ts";
import { locked } from "./lock.ts";
import {
  Block,
  BlockType,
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
import { type Address, onAttach, wide, WORD_BYTES } from "./struct.ts";

export const NOT_IMMEDIATE = -1;

let region: Region;
onAttach((buffer) => region = regionOf(buffer));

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
  const length = Array.isArray(value) ? value.length : -1;
  if (encoded === undefined) return initBlock(block, BlockType.ownerValue, keepOwnerValue(value), 0, length);
  const shares = encoded.shared.length === 0 ? 0 : storeShares(encoded.shared);
  initBlock(block, BlockType.encoded, encoded.byteLength, shares, length);
  encoded.writeTo(region, (block + Block.words) * WORD_BYTES);
  return block;
}

/** A new message for `value`, as `prepare` left it. Inside the library. */
export function store(value: unknown, encoded: Encoded | undefined, share: Share): Address {
  const payload = storePayload(value, encoded, share);
  const message = takeBlock(Message.words, share);
  if (message === 0) failToStore(payload);
  setValue(message, payload, value);
  Message.call[message] =
    Message.note[message] =
    Message.attempts[message] =
    Message.spent[message] =
      0;
  return message;
}

/** A message for a short text of the library's own. Under the lock. */
export function storeText(text: string): Address {
  const encoded = encode(text);
  const block = allocate(Block.words + encoded.byteLength / WORD_BYTES);
  encoded.writeTo(region, (block + Block.words) * WORD_BYTES);
  return newMessage(initBlock(block, BlockType.encoded, encoded.byteLength, 0, -1));
}

/** A message that refers to `value`. The owner, under the lock. */
export function storeReference(value: unknown): Address {
  return newMessage(initBlock(allocate(Block.words), BlockType.ownerValue, keepOwnerValue(value), 0, -1));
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
  const first = Block.parts[block];
  switch (Block.type[block]) {
    case BlockType.encoded: {
      const shared = first === 0 ? undefined : partsOf(block).map(read) as SharedArrayBuffer[];
      return decode(region, (block + Block.words) * WORD_BYTES, detail, shared);
    }
    case BlockType.ownerValue:
      return ownerValue(detail);
    case BlockType.tuple:
      return partsOf(block).map(read);
    case BlockType.tagged:
      return { tag: detail, value: read(first) };
    case BlockType.element:
      return (read(first) as unknown[] | undefined)?.[detail];
    default:
      return sharedBuffer(detail);
  }
}

function failToStore(payload: number): never {
  locked(() => releasePayload(payload));
  throw new HeapFullError();
}

/** A list of messages, one for each buffer. */
function storeShares(buffers: readonly SharedArrayBuffer[]): Address {
  return locked(() =>
    buffers.reduceRight((next, buffer) => {
      let block = findShare(buffer);
      if (block !== 0) {
        Block.references[block]++;
      } else {
        block = allocate(Block.words);
        initBlock(block, BlockType.share, addShare(buffer, block), 0, -1);
      }
      const part = newMessage(block);
      Link.next[part] = next;
      return part;
    }, 0)
  );
}
