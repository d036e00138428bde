/** The composite node. */

import type { Protocol } from "../protocol.ts";
import { Status } from "../records.ts";

/** It has no ports of its own, so no message ever comes. */
export const compositeProtocol: Protocol = {
  kind: "composite",
  relays: true,
  accept: () => false,
  update: () => Status.idle,
};
