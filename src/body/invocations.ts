/** How each kind of node calls its body. */

import { Job } from "../engine/jobs.ts";
import {
  asyncProtocol,
  forEachProtocol,
  functionProtocol,
  multifunctionProtocol,
  resourceLimitedProtocol,
  runProtocol,
  segmentProtocol,
  stageProtocol,
} from "../engine/kinds/bodies.ts";
import { continueProtocol } from "../engine/kinds/continue.ts";
import { forProtocol, reduceProtocol } from "../engine/kinds/loop.ts";
import type { Protocol } from "../engine/protocol.ts";
import { callApart } from "../runtime/inlining.ts";
import type { Part } from "../sources/parts.ts";
import { CallContext } from "./call_context.ts";
import type { AnyBody, Attempt } from "./context.ts";
import { Emitter, portsFor } from "./emitter.ts";
import { gatewayOf } from "./gateway.ts";
import { handlesOf } from "./handles.ts";
import { reducePiece, visitPiece } from "./loops.ts";
import { runSegment, shiftOf } from "./segment.ts";

export type Invocation = (body: AnyBody, message: unknown, attempt: Attempt) => unknown;

export const invocations: ReadonlyMap<Protocol, Invocation> = new Map<Protocol, Invocation>([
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
  [stageProtocol, (body, item) => body(item)],
  [runProtocol, (body, message, attempt) => {
    const [input, data] = attempt.data ? message as unknown[] : [message];
    return callApart(body, input, new CallContext(attempt, data));
  }],
  [segmentProtocol, (_, part, attempt) => runSegment(shiftOf(attempt), part as Part)],
  [forEachProtocol, (body, item, attempt) => body(item, { add: portsFor(attempt)[0].tryPut })],
  [forProtocol, visitPiece],
  [reduceProtocol, reducePiece],
]);
