/**
 * The put stack: a Treiber stack of deferred puts, in one atomic word. One thread pushes by compare-and-swap without
 * the lock (`pushPut`), and any lock holder takes the whole stack with one exchange. Nothing pops a single message, so
 * there is no ABA problem.
 *
 * A put is deferred only if it is sure to be accepted, so the stack is closed before that can change. A push that wins
 * the race with the exchange is drained by it. A push that loses tries again, and either stays for the next drain or
 * finds the stack closed, in which case the put takes the lock.
 */

import { DELIVERY } from "../memory/areas.ts";
import { Link } from "../memory/chain.ts";
import { Message } from "../memory/message.ts";
import { push } from "../memory/queue.ts";
import { type Address, Word } from "../memory/struct.ts";
import { joinCall } from "./lineage.ts";

/** The word holds one of these, or the newest message. */
export const PutStack = { closed: 0, empty: 1 } as const;

/**
 * Takes all deferred puts, leaves the stack in the state `next`, and returns how many there were. Consecutive messages
 * for one port go to `send` as one queue, oldest first. A message that belongs to a call goes through `join` first.
 */
export function drainPuts(
  stack: Address,
  next: number,
  send: (port: Address, messages: Address) => void,
  join: typeof joinCall = joinCall,
): number {
  if (Word.at[stack] === PutStack.closed || Word.at[stack] === next) return 0;
  // Reverse the list, which has the newest message first.
  let oldest = 0;
  let count = 0;
  for (let message = Atomics.exchange(Word.at, stack, next); message !== PutStack.empty; count++) {
    const older = Link.next[message];
    Link.next[message] = oldest;
    oldest = message;
    message = older;
  }
  for (let message = oldest; message !== 0; message = oldest) {
    const port = Message.port[message];
    const call = Message.callToJoin[message];
    oldest = Link.next[message];
    Message.port[message] = Message.callToJoin[message] = 0;
    push(DELIVERY, call === 0 ? message : join(message, call));
    if (oldest === 0 || Message.port[oldest] !== port) send(port, DELIVERY);
  }
  return count;
}
