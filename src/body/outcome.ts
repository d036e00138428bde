/** Leaving what a body returned or threw in its job, where it survives the thread. Not under the lock. */

import { Job } from "../engine/jobs.ts";
import { stockBlock } from "../memory/cache.ts";
import { encodeThrown, sizeOf } from "../memory/codec/mod.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { HeapFullError, Share } from "../memory/heap.ts";
import { Block, BlockType, isBlock, Message } from "../memory/message.ts";
import type { Address } from "../memory/struct.ts";
import { immediateOf, NOT_IMMEDIATE, prepare, setValue, store, storePayload } from "../memory/values.ts";
import { countBytes, shareOf } from "./batch.ts";

/** The result takes the place of the input, in the same cell. A number does so without an atomic operation. */
export function storeResult(
  job: Address,
  message: Address,
  result: unknown,
  copies: boolean,
  guarded: boolean,
): void {
  const input = Message.payload[message];
  const immediate = immediateOf(result);
  if (immediate === NOT_IMMEDIATE || guarded) return storeInside(job, message, result, copies);
  setValue(message, immediate, result);
  if (isBlock(input)) spend(job, message, input);
}

function storeInside(job: Address, message: Address, result: unknown, copies: boolean): void {
  const encoded = prepare(result, copies);
  enterLibrary();
  try {
    const input = Message.payload[message];
    setValue(message, storePayload(result, encoded, shareOf(job)), result);
    Job.lastStored[job] = message;
    const freed = isBlock(input) && isPrivateBytes(input) ? Block.detail[input] : 0;
    const isReused = freed > 0 && stockBlock(input);
    if (isBlock(input) && !isReused) spend(job, message, input);
    countBytes(job, Math.max(0, sizeOf(encoded) - (isReused ? freed : 0)));
  } finally {
    leaveLibrary();
  }
}

/** With one reference, which is ours, no other thread can reach the block, and the next result can have it. */
function isPrivateBytes(block: Address): boolean {
  return Block.type[block] === BlockType.encoded && Block.children[block] === 0 && Block.references[block] === 1;
}

function spend(job: Address, message: Address, input: Address): void {
  Message.spent[message] = input;
  Job.hasSpent[job] = 1;
}

/** If what was thrown does not fit in the heap, that is the error instead. */
export function storeFailure(job: Address, progress: number, thrown: unknown, copies: boolean): void {
  const attempt = (error: unknown, share: Share): void => {
    const encoded = copies ? encodeThrown(error) : undefined;
    enterLibrary();
    try {
      Job.error[job] = store(error, encoded, share);
      Job.progress[job] = progress;
    } finally {
      leaveLibrary();
    }
  };
  try {
    attempt(thrown, Share.result);
  } catch {
    attempt(new HeapFullError(), Share.engine);
  }
}
