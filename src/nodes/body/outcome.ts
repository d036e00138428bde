/** Leaving what a body returned or threw in its job, where it survives the thread. Not under the lock. */

import { Job } from "../../graph/shared/jobs.ts";
import { encodeThrown } from "../../memory/codec/mod.ts";
import { enterLibrary, leaveLibrary } from "../../memory/guard.ts";
import { HeapFullError, Share } from "../../memory/heap.ts";
import { isBlock, Message } from "../../memory/message.ts";
import type { Address } from "../../memory/struct.ts";
import { immediateOf, NOT_IMMEDIATE, prepare, setValue, store, storePayload } from "../../memory/values.ts";

/** The result takes the place of the input, in the same cell. A number does so without an atomic operation. */
export function storeResult(job: Address, message: Address, result: unknown, copies: boolean, guarded: boolean): void {
  const immediate = immediateOf(result);
  if (immediate !== NOT_IMMEDIATE && !guarded) return replace(job, message, immediate, result);
  const encoded = prepare(result, copies);
  enterLibrary();
  try {
    replace(job, message, storePayload(result, encoded, Share.result), result);
    Job.lastStored[job] = message;
  } finally {
    leaveLibrary();
  }
}

/** If what was thrown does not fit in the heap, that is the error instead. */
export function storeFailure(job: Address, stage: number, thrown: unknown, copies: boolean): void {
  const attempt = (error: unknown, share: Share): void => {
    const encoded = copies ? encodeThrown(error) : undefined;
    enterLibrary();
    try {
      Job.error[job] = store(error, encoded, share);
      Job.stage[job] = stage;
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

function replace(job: Address, message: Address, payload: number, result: unknown): void {
  const input = Message.payload[message];
  setValue(message, payload, result);
  if (isBlock(input)) {
    Message.spent[message] = input;
    Job.hasSpent[job] = 1;
  }
}
