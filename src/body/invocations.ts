/** How each kind of node calls its body. */

import { Job } from "../engine/jobs.ts";
import {
  asyncProtocol,
  functionProtocol,
  multifunctionProtocol,
  resourceLimitedProtocol,
  runProtocol,
} from "../engine/kinds/bodies.ts";
import { continueProtocol } from "../engine/kinds/continue.ts";
import type { Protocol } from "../engine/protocol.ts";
import { callApart } from "../runtime/inlining.ts";
import { CallContext } from "./call_context.ts";
import type { AnyBody, Attempt } from "./context.ts";
import { Emitter, portsFor } from "./emitter.ts";
import { gatewayOf } from "./gateway.ts";
import { handlesOf } from "./handles.ts";

export type Invocation = (body: AnyBody, message: unknown, attempt: Attempt) => unknown;

export const invocations: Map<Protocol, Invocation> = new Map<Protocol, Invocation>([
  [functionProtocol, (body, message, attempt) => body(message, attempt)],
  [multifunctionProtocol, (body, message, attempt) => body(message, portsFor(attempt), attempt)],
  [continueProtocol, (body, _, attempt) => body(attempt)],
  [asyncProtocol, (body, message, attempt) => {
    Job.reservations[attempt.job] = 0;
    return body(message, gatewayOf(new Emitter(attempt.view, attempt), attempt), attempt);
  }],
  [resourceLimitedProtocol, (body, message, attempt) => {
    return body(message, portsFor(attempt), handlesOf(Job.grant[attempt.job], attempt.view.threaded), attempt);
  }],
  [runProtocol, (body, message, attempt) => {
    const [input, data] = attempt.data ? message as unknown[] : [message];
    return callApart(body, input, new CallContext(attempt, data));
  }],
]);
