/** What the thread that runs a batch does without the lock. `engine/batches.ts` has what other threads do to it. */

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

/**
 * Takes the job's next message, and returns false if there is none. Races with preemption, which lowers `Job.unstarted`
 * atomically too, so each message is either started here or taken back, never both.
 */
export function startNext(job: Address): boolean {
  return Atomics.sub(Job.unstarted, job, 1) > 0;
}

/** Whether the batch is still within its budgets of puts, memory and time. */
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
 * Emits `value` from a job that is running on this thread. Returns 0 if the put was deferred on the job's put stack.
 * Otherwise it enters a section and returns the message: the caller must send that, and then `leave`.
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

/**
 * Pushes a message for `port` on a put stack (`engine/put_stack.ts`), which is a Treiber stack with one producer.
 * Another thread may empty or close the stack at any time. If it does so before the compare-and-swap, that fails and
 * the loop looks again; if after, it takes this message too. Returns false if the stack is closed, in which case the
 * caller still owns the message.
 */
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
