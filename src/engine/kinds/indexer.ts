/** The indexer. */

import { BlockType, compose, copyMessage } from "../../memory/message.ts";
import { discard, joinCall } from "../lineage.ts";
import type { Protocol } from "../protocol.ts";
import { callOf, hasEdges, indexOfInlet, outletAt } from "../records.ts";
import { broadcast } from "../routing.ts";
import { relayProtocol } from "./relay.ts";

export const indexerProtocol: Protocol = {
  ...relayProtocol("indexer", (node, message, inlet) => {
    const tagged = compose(BlockType.tagged, indexOfInlet(inlet), [copyMessage(message)]);
    const taken = broadcast(outletAt(node, 0), joinCall(tagged, callOf(message)));
    discard(taken ? message : tagged);
    return taken;
  }),
  passesOnRefusals: true,
  mayRefuse: (node) => !hasEdges(outletAt(node, 0)),
  isOpen: () => true,
};
