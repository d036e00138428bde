/** The broadcast node. */

import type { Protocol } from "../protocol.ts";
import { outletAt } from "../records.ts";
import { emit } from "../routing.ts";
import { relayProtocol } from "./relay.ts";

export const broadcastProtocol: Protocol = relayProtocol("broadcast", (node, message) => {
  emit(outletAt(node, 0), message);
  return true;
});
