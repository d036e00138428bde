/** Stores what a body returned or threw in its job, where it survives the thread's death. Not under the lock. */

import { Job } from "../engine/jobs.ts";
import { cacheBlock } from "../memory/cache.ts";
import { encodeThrown, sizeOf } from "../memory/codec/mod.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { HeapFullError, Share } from "../memory/heap.ts";
import { Block, BlockType, isBlock, Message } from "../memory/message.ts";
import type { Address } from "../memory/struct.ts";
import { immediateOf, NOT_IMMEDIATE, prepare, setValue, store, storePayload } from "../memory/values.ts";
import { countBytes, shareOf } from "./batch.ts";

/**
 * Replaces the message's input with `result`, in the same cell. An immediate value, such as a number, skips the guard
 * and its atomic operations, unless the message may be retried.
 */
export function storeResult(
  job: Address,
  message: Address,
  result: unknown,
  copies: boolean,
  mayRetry: boolean,
): void {
  const input = Message.payload[message];
  const immediate = immediateOf(result);
  if (immediate === NOT_IMMEDIATE || mayRetry) return storeGuarded(job, message, result, copies);
  setValue(message, immediate, result);
  if (isBlock(input)) markSpent(job, message, input);
}

/** Stores the result inside the guard (`memory/guard.ts`), so that the thread cannot be stopped halfway. */
function storeGuarded(job: Address, message: Address, result: unknown, copies: boolean): void {
  const encoded = prepare(result, copies);
  enterLibrary();
  try {
    const input = Message.payload[message];
    setValue(message, storePayload(result, encoded, shareOf(job)), result);
    Job.lastStored[job] = message;
    const freed = isBlock(input) && isPrivateBytes(input) ? Block.detail[input] : 0;
    const isReused = freed > 0 && cacheBlock(input);
    if (isBlock(input) && !isReused) markSpent(job, message, input);
    countBytes(job, Math.max(0, sizeOf(encoded) - (isReused ? freed : 0)));
  } finally {
    leaveLibrary();
  }
}

/** Whether the block is plain bytes that only this message refers to, so that it can be reused without the lock. */
function isPrivateBytes(block: Address): boolean {
  return Block.type[block] === BlockType.encoded && Block.children[block] === 0 && Block.references[block] === 1;
}

/** Leaves the input's block to be released under the lock, when the result is delivered. */
function markSpent(job: Address, message: Address, input: Address): void {
  Message.spent[message] = input;
  Job.hasSpent[job] = 1;
}

/** Stores `thrown` as the job's error, and sets its `progress`. Stores a `HeapFullError` if `thrown` does not fit. */
export function storeFailure(job: Address, progress: number, thrown: unknown, copies: boolean): void {
  const tryStore = (error: unknown, share: Share): void => {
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
    tryStore(thrown, Share.result);
  } catch {
    tryStore(new HeapFullError(), Share.engine);
  }
}
