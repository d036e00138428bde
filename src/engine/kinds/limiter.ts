/** The limiter. */

import { freeMessage, Immediate, Message } from "../../memory/message.ts";
import { type Address, struct, wide } from "../../memory/struct.ts";
import { markDirty } from "../activity.ts";
import { faultMessage, rejectCall } from "../notices.ts";
import type { Protocol } from "../protocol.ts";
import { callOf, indexOfInlet, Inlet, Node, outletAt } from "../records.ts";
import { broadcast } from "../routing.ts";
import { relayProtocol } from "./relay.ts";

export const Limiter = struct({ node: Node, threshold: "int", count: "int" });

export const DECREMENTER = 1;

export const DECREMENT_BY = 2;

function isBelowThreshold(node: Address): boolean {
  return Limiter.count[node] < Limiter.threshold[node];
}

function lower(node: Address, by: number): void {
  Limiter.count[node] = Math.max(0, Math.min(Limiter.count[node] - by, Limiter.threshold[node]));
}

/** Counts a message before sending it, so that a decrement which comes back within the same put is not lost. */
const relay = relayProtocol("limiter", (node, message) => {
  if (!isBelowThreshold(node)) return false;
  Limiter.count[node]++;
  if (broadcast(outletAt(node, 0), message)) return true;
  lower(node, 1);
  return false;
});

function decrement(inlet: Address, message: Address): true {
  const node = Inlet.node[inlet];
  const number = Message.payload[message] === Immediate.number ? Message.number[wide(message)] : NaN;
  const by = indexOfInlet(inlet) === DECREMENTER ? 1 : number;
  if (!Number.isInteger(by)) return faultMessage(node, message, "A message to decrementBy must be an integer");
  lower(node, by);
  freeMessage(message);
  markDirty(node);
  return true;
}

export const limiterProtocol: Protocol = {
  ...relay,
  passesOnRefusals: true,
  mayRefuse: () => true,
  accept(inlet, message) {
    const node = Inlet.node[inlet];
    if (callOf(message) !== 0) return rejectCall(node, message);
    if (Inlet.control[inlet] === 1) return decrement(inlet, message);
    return isBelowThreshold(node) && relay.accept(inlet, message);
  },
  isOpen: (inlet) => Inlet.control[inlet] === 1 || isBelowThreshold(Inlet.node[inlet]),
  clear(node) {
    Limiter.count[node] = 0;
  },
};
