/**
 * What all nodes share that pass a message on inside the put.
 *
 * Passing on is recursion, so a message that comes round a cycle, or down a very long chain, is accepted into the
 * node's inbox instead, with its inlet in its note, and passed on in the node's step.
 */

import { Message } from "../../memory/message.ts";
import { pop, push, pushFront, Queue } from "../../memory/queue.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { touch } from "../activity.ts";
import type { Protocol } from "../protocol.ts";
import { Inlet, Node, Status } from "../records.ts";
import { mayMove } from "../settling.ts";
import { continueLater } from "./holder.ts";

/** Takes the message, or returns false and leaves it with the caller. */
type Pass = (node: Address, message: Address, inlet: Address) => boolean;

const MAX_DEPTH = 64;

let depth = 0;

/** Accepts a message to be passed on in a later step. */
export function defer(inlet: Address, message: Address): true {
  const node = Inlet.node[inlet];
  Message.note[message] = inlet;
  push(node + Node.inbox, message);
  touch(node);
  return true;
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
      const mustWait = Node.passing[node] === 1 || depth === MAX_DEPTH || Queue.size[node + Node.inbox] > 0;
      return mustWait ? defer(inlet, message) : passOn(node, message, inlet);
    },
    step(node) {
      while (Queue.size[node + Node.inbox] > 0) {
        if (!mayMove()) return continueLater(node);
        const message = pop(node + Node.inbox);
        const inlet = Message.note[message];
        Message.note[message] = 0;
        if (passOn(node, message, inlet)) continue;
        Message.note[message] = inlet;
        pushFront(node + Node.inbox, message);
        break;
      }
      return Status.idle;
    },
  };
}
