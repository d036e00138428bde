/** The composite node. */

import type { Protocol } from "../protocol.ts";
import { Status } from "../records.ts";

/** A composite node has no ports of its own, so it never receives a message. */
export const compositeProtocol: Protocol = {
  kind: "composite",
  relays: true,
  accept: () => false,
  update: () => Status.idle,
};
