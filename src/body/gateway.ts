/** The gateway of an async node. */

import { excessReleaseError, releaseWait, reserveWait } from "../engine/holds.ts";
import { Job } from "../engine/jobs.ts";
import type { Attempt } from "./context.ts";
import type { BodyPort, Emitter } from "./emitter.ts";
import { section } from "./section.ts";

/** How work outside the graph sends its results in. It stays usable after the body has returned. */
export interface Gateway<in Out> extends BodyPort<Out> {
  /** Keeps the graph's wait, and the message's call, open. Call it before the body returns. A throw does not undo it. */
  readonly reserveWait: () => void;
  /** Undoes one `reserveWait`. Call it after the last `tryPut`. */
  readonly releaseWait: () => void;
}

export function gatewayOf(emitter: Emitter, attempt?: Attempt): Gateway<unknown> {
  const { origin } = emitter;
  const change = (by: 1 | -1): boolean =>
    origin.closed || section(() => {
      if (!emitter.isOpen()) return true;
      if (by === 1) reserveWait(origin.graph, origin.node, emitter.liveCall());
      else if (!releaseWait(origin.graph, origin.node, emitter.liveCall(), Boolean(attempt?.call))) return false;
      if (attempt?.isOver === false) Job.reservations[attempt.job] += by;
      attempt?.countReservation(by);
      return true;
    });
  return {
    tryPut: (message) => emitter.tryPut(0, message),
    reserveWait: () => void change(1),
    releaseWait(): void {
      if (!change(-1)) throw excessReleaseError(`node "${origin.name}"`);
    },
  };
}
