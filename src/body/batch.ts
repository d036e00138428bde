/** A thread's own side of an open run: see `engine/runs.ts` for the other. */

import { Job } from "../engine/jobs.ts";
import { PutStack } from "../engine/put_stack.ts";
import { hasEdges } from "../engine/records.ts";
import { BATCH_BYTES } from "../engine/sizing.ts";
import { Link } from "../memory/chain.ts";
import { type Encoded, sizeOf } from "../memory/codec/mod.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { Share } from "../memory/heap.ts";
import { Message } from "../memory/message.ts";
import { type Address, Word, WORD_BYTES } from "../memory/struct.ts";
import { store } from "../memory/values.ts";
import { MAX_INT32 } from "../runtime/describe.ts";
import { checkStack } from "../runtime/stack.ts";
import { isLate } from "./clock.ts";
import { enter } from "./section.ts";

/** Whether the job may start one more message. */
export function startNext(job: Address): boolean {
  return Atomics.sub(Job.unstarted, job, 1) > 0;
}

/** Whether the run is still within its budgets. */
export function mayGoOn(job: Address, deadline: number): boolean {
  return Job.allowance[job] > 0 && Job.bytes[job] < BATCH_BYTES && !isLate(deadline);
}

export function countBytes(job: Address, bytes: number): void {
  Job.bytes[job] = Math.min(MAX_INT32, Job.bytes[job] + bytes);
}

/** The share of the heap for the one message that a body returns, or a source yields. */
export function shareOf(job: Address): Share {
  return Job.hadRoom[job] === 1 ? Share.dueResult : Share.result;
}

/**
 * Emits `value` from a job that is open on this thread. Returns 0 if that is done, as the run will send it on. Otherwise
 * it has entered a section, and returns the message for the caller to send there.
 */
export function deferOrEnter(
  job: Address,
  outlet: Address,
  call: Address,
  value: unknown,
  encoded: Encoded | undefined,
  share: Share,
): Address {
  checkStack();
  enterLibrary();
  try {
    const message = store(value, encoded, share);
    Job.allowance[job]--;
    countBytes(job, Message.words * WORD_BYTES + sizeOf(encoded));
    if (Job.bytes[job] < BATCH_BYTES && hasEdges(outlet) && pushPut(job + Job.deferredPuts, message, outlet, call)) {
      return 0;
    }
    enter();
    return message;
  } finally {
    leaveLibrary();
  }
}

/** Pushes a message for `port` on a stack of `engine/staging.ts`. False if that is closed. */
export function pushPut(stack: Address, message: Address, port: Address, call: Address): boolean {
  Message.port[message] = port;
  Message.callToJoin[message] = call;
  for (let top = Word.at[stack]; top !== PutStack.closed;) {
    Link.next[message] = top;
    const seen = Atomics.compareExchange(Word.at, stack, top, message);
    if (seen === top) return true;
    top = seen;
  }
  Message.port[message] = Message.callToJoin[message] = 0;
  return false;
}
