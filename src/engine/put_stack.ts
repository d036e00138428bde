/**
 * A stack of messages that one thread pushes without the lock, and any thread takes whole under it. It is one atomic word.
 * A message is staged only where it is sure to be accepted, so the stack is closed before that can change.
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
 * Takes what is staged and leaves `next`. Each stretch of messages for one port goes to `send` as a queue, oldest first.
 * One that is staged for a call first goes to `join`. Returns how many there were.
 */
export function drainPuts(
  stack: Address,
  next: number,
  send: (port: Address, messages: Address) => void,
  join: typeof joinCall = joinCall,
): number {
  if (Word.at[stack] === PutStack.closed || Word.at[stack] === next) return 0;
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
