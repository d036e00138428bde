/**
 * Shared code for the nodes that pass a message on within the put that delivers it.
 *
 * Passing on is recursive. So a message that comes back round a cycle, or goes down a very long chain, is put in the
 * node's inbox instead, and passed on in the node's next update.
 */

import { Message } from "../../memory/message.ts";
import { Queue } from "../../memory/queue.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { hasStack } from "../../runtime/stack.ts";
import { markDirty } from "../activity.ts";
import { dequeue, enqueue, enqueueFirst } from "../boxes.ts";
import type { Protocol } from "../protocol.ts";
import { Inlet, Node, Status } from "../records.ts";
import { mayMove } from "../settling.ts";
import { continueLater } from "./holder.ts";

/** Takes the message, or returns false and leaves it with the caller. */
type Pass = (node: Address, message: Address, inlet: Address) => boolean;

const MAX_DEPTH = 64;
/** How many nested relays fit in the stack space that `hasStack` guarantees. */
const SAFE_DEPTH = 8;

/** How many relays are nested on this thread's stack. */
let depth = 0;

/** Accepts a message into the inbox, to be passed on in a later update. */
export function defer(inlet: Address, message: Address): true {
  const node = Inlet.node[inlet];
  Message.inlet[message] = inlet;
  enqueue(node, Node.inbox, message);
  markDirty(node);
  return true;
}

function isTooDeep(): boolean {
  return depth === MAX_DEPTH || (depth % SAFE_DEPTH === SAFE_DEPTH - 1 && !hasStack());
}

export function relayProtocol(kind: string, pass: Pass): Protocol {
  function passOn(node: Address, message: Address, inlet: Address): boolean {
    const failed = Node.failed[wide(node)];
    Node.passing[node] = 1;
    depth++;
    const taken = pass(node, message, inlet);
    depth--;
    Node.passing[node] = 0;
    if (taken && Node.failed[wide(node)] === failed) Node.completed[wide(node)]++;
    return taken;
  }

  return {
    kind,
    relays: true,
    accept(inlet, message) {
      const node = Inlet.node[inlet];
      const mustWait = Node.passing[node] === 1 || isTooDeep() || Queue.size[node + Node.inbox] > 0;
      return mustWait ? defer(inlet, message) : passOn(node, message, inlet);
    },
    update(node) {
      while (Queue.size[node + Node.inbox] > 0) {
        if (!mayMove()) return continueLater(node);
        const message = dequeue(node, Node.inbox);
        const inlet = Message.inlet[message];
        Message.inlet[message] = 0;
        if (passOn(node, message, inlet)) continue;
        Message.inlet[message] = inlet;
        enqueueFirst(node, Node.inbox, message);
        break;
      }
      return Status.idle;
    },
  };
}
