/** Reference counting for calls: each message that derives from a call has a `CallTag`, and counts in `Call.live`. */

import { append, Chain, unlink } from "../memory/chain.ts";
import { allocate, free } from "../memory/heap.ts";
import { assertLocked } from "../memory/lock.ts";
import { copyMessage, freeMessage, Message } from "../memory/message.ts";
import { pop, push } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import { announceAbort } from "./aborts.ts";
import { alert } from "./activity.ts";
import { Call, callOf, CallTag, GraphRecord, Node } from "./records.ts";

export function hasCalls(node: Address): boolean {
  return Chain.size[Node.graph[node] + GraphRecord.calls] > 0;
}

export function joinCall(message: Address, call: Address): Address {
  assertLocked();
  if (call === 0) return message;
  const callTag = Message.callTag[message] = allocate(CallTag.words);
  CallTag.call[callTag] = call;
  CallTag.message[callTag] = message;
  append(call + Call.tags, callTag);
  Call.live[call]++;
  return message;
}

/** Makes `message` the first of a call that the owner has opened. */
export function beginCall(message: Address, call: Address): Address {
  append(Call.graph[call] + GraphRecord.calls, call);
  return joinCall(message, call);
}

export function leaveCall(message: Address): Address {
  const callTag = Message.callTag[message];
  if (callTag === 0) return message;
  const call = CallTag.call[callTag];
  Message.callTag[message] = 0;
  unlink(call + Call.tags, callTag);
  free(callTag);
  releaseCall(call);
  return message;
}

/** Drops one reference. Reports the call once it has nothing left, or only messages that wait in joins. */
export function releaseCall(call: Address): void {
  if (--Call.live[call] === Call.parked[call]) report(call);
}

/** Adds `change` to the number of the call's messages that wait in joins. */
export function countParked(call: Address, change: number): void {
  if (call === 0) return;
  Call.parked[call] += change;
  if (change > 0 && Call.parked[call] === Call.live[call]) report(call);
}

/** A copy for another successor, in the same call. */
export function duplicate(message: Address): Address {
  return joinCall(copyMessage(message), callOf(message));
}

export function discard(message: Address): void {
  assertLocked();
  freeMessage(leaveCall(message));
}

export function discardAll(queue: Address): void {
  for (let message = pop(queue); message !== 0; message = pop(queue)) discard(message);
}

/** Discards a message that `node` had accepted, and counts it. */
export function cancelMessage(node: Address, message: Address): void {
  Node.cancelled[wide(node)]++;
  discard(message);
}

/** Whether the message's call has failed, so that it should go no further. */
export function hasFailedCall(message: Address): boolean {
  const call = callOf(message);
  return call !== 0 && Call.failed[call] === 1;
}

/** Takes the message as a result if `outlet` is its call's exit, and returns whether it did. */
export function capture(outlet: Address, message: Address): boolean {
  const call = callOf(message);
  if (call === 0 || Call.exit[call] !== outlet) return false;
  if (Call.failed[call] === 1) discard(message);
  else push(call + Call.results, leaveCall(message));
  return true;
}

export function failCall(call: Address): void {
  markFailed(call);
  announceAbort(call);
}

export function markFailed(call: Address): void {
  Call.failed[call] = 1;
  report(call);
}

/** Asks the owner to check whether the call is over. The owner may find that it is not. */
function report(call: Address): void {
  if (Call.reported[call] === 1) return;
  Call.reported[call] = 1;
  append(Call.graph[call] + GraphRecord.reports, call + Call.report);
  alert(Call.graph[call]);
}
