/** The continue node. */

import { Chain } from "../../memory/chain.ts";
import { freeMessage, Immediate, Message, releasePayload } from "../../memory/message.ts";
import { struct } from "../../memory/struct.ts";
import { type BodyProtocol, bodyProtocol } from "../body_node/protocol.ts";
import { Body } from "../body_node/record.ts";
import { rejectCall } from "../notices.ts";
import { callOf, Inlet } from "../records.ts";

/** The threshold is `count` plus the number of edges that lead here. */
export const Continue = struct({ body: Body, count: "int", signals: "int" });

const base = bodyProtocol({ kind: "continue", returns: true });

export const continueProtocol: BodyProtocol = {
  ...base,
  acceptBatch: undefined,
  accept(inlet, message) {
    const node = Inlet.node[inlet];
    if (callOf(message) !== 0) return rejectCall(node, message);
    if (++Continue.signals[node] < Continue.count[node] + Chain.size[inlet + Inlet.edges]) {
      freeMessage(message);
      return true;
    }
    Continue.signals[node] = 0;
    releasePayload(Message.payload[message]);
    Message.payload[message] = Immediate.undefined;
    return base.accept(inlet, message);
  },
  clear(node) {
    Continue.signals[node] = 0;
  },
};
