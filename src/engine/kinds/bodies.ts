/** The kinds of node with a body that differ only in what the body is given, and in what they wait for. */

import { type BodyProtocol, bodyProtocol } from "../body_node/protocol.ts";
import { Body } from "../body_node/record.ts";
import { demand, freeClient, giveBack, hasRequests, takeGrant } from "../grants.ts";

export const functionProtocol: BodyProtocol = bodyProtocol({ kind: "function", returns: true });
export const multifunctionProtocol: BodyProtocol = bodyProtocol({ kind: "multifunction", returns: false });
export const asyncProtocol: BodyProtocol = bodyProtocol({ kind: "async", returns: false });

export const runProtocol: BodyProtocol = bodyProtocol({ kind: "run", returns: true });

export const resourceLimitedProtocol: BodyProtocol = bodyProtocol({
  kind: "resourceLimited",
  returns: false,
  gate: {
    demand: (node, wanted) => demand(Body.client[node], node, wanted),
    isWaiting: (node) => hasRequests(Body.client[node]),
    take: (node) => takeGrant(Body.client[node]),
    giveBack,
    dispose: (node) => freeClient(Body.client[node]),
  },
});
