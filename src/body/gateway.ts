/** The gateway of an async node. */

import { Body } from "../engine/body_node/record.ts";
import { excessReleaseError, releaseHolds, releaseWait, reserveWait, takeForgiven } from "../engine/holds.ts";
import { Job } from "../engine/jobs.ts";
import { GraphRecord } from "../engine/records.ts";
import { wide } from "../memory/struct.ts";
import { thisWorker } from "../scheduler/worker.ts";
import type { Attempt } from "./context.ts";
import type { BodyPort, Emitter } from "./emitter.ts";
import { section } from "./section.ts";

/** How work outside the graph sends its results in. It stays usable after the body has returned. */
export interface Gateway<in Out> extends BodyPort<Out> {
  /**
   * Keeps the graph's wait, and the message's call, open. Call it before the body returns. If the body throws, the
   * reservation ends and need not be released.
   */
  readonly reserveWait: () => void;
  /** Undoes one `reserveWait`. Call it after the last `tryPut`. */
  readonly releaseWait: () => void;
}

/** Returns the gateway for one body, or without an `attempt`, the node's own `gateway`. */
export function gatewayOf(emitter: Emitter, attempt?: Attempt): Gateway<unknown> {
  const { origin } = emitter;
  /** This gateway's open reservations. Used only if it belongs to no body. */
  let own = 0;
  /** Counts a release against one of the node's forgiven reservations. False if it has none. */
  const takeNodesForgiven = (): boolean => {
    if (Body.forgiven[wide(origin.node)] <= 0) return false;
    Body.forgiven[wide(origin.node)]--;
    return takeForgiven(origin.graph);
  };
  /** Releases one reservation. False if there is none to release. In a section. */
  const release = (): boolean => {
    if (attempt && attempt.forgiven > 0 && attempt.forgiven === attempt.reservations) {
      attempt.forgiven--;
      takeNodesForgiven();
      return true;
    }
    // The node's gateway cannot tell which reservation is meant. Take a forgiven one first, as releasing a live one
    // could end the wait too soon.
    if (!attempt && own <= 0 && takeNodesForgiven()) return true;
    own = Math.max(0, own - 1);
    return releaseWait(origin.graph, origin.node, emitter.liveCall(), Boolean(attempt?.call));
  };
  const change = (by: 1 | -1): boolean =>
    origin.closed || section(() => {
      if (!emitter.isOpen()) return true;
      if (by === -1 && !release()) return false;
      if (by === 1) {
        own++;
        reserveWait(origin.graph, origin.node, emitter.liveCall());
      }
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

/**
 * Releases the reservations of a body that threw, as it may not have started the work that would release them. They are
 * counted as "forgiven", so that a later `releaseWait` for one of them is not an error.
 */
export function forgiveHolds(attempt: Attempt): void {
  const { view, job, call } = attempt;
  if (attempt.reservations <= 0 || view.closed) return;
  section(() => {
    if (view.closed || attempt.isAbandoned) return;
    attempt.forgiven = releaseHolds(view.graph, thisWorker, view.node, call, attempt.reservations);
    GraphRecord.forgiven[wide(view.graph)] += attempt.forgiven;
    Body.forgiven[wide(view.node)] += attempt.forgiven;
    Job.reservations[job] = 0;
  });
}
