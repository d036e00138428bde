/** When an input node wants its source read, and how it sends on what was. */

import { type Address, struct, wide } from "../../memory/struct.ts";
import { touch } from "../activity.ts";
import { closeJob, Job, markInFlight, openJob, Progress } from "../jobs.ts";
import type { Protocol } from "../protocol.ts";
import { hasEdges, isCancelled, Node, outletAt, queued, Status } from "../records.ts";
import { roomAfter } from "../room.ts";
import { forward, peekHeld, takeHeld } from "./holder.ts";

/** `demanded` is set by a get that found nothing. */
export const Input = struct({ node: Node, active: "int", demanded: "int" });

/** It reads only what has somewhere to go, and at most one item ahead. */
function wantsItem(node: Address): boolean {
  return Input.active[node] === 1 && queued(node) === 0 && !isCancelled(node) &&
    (hasEdges(outletAt(node, 0)) || Input.demanded[node] === 1);
}

export function mayRead(node: Address): boolean {
  return wantsItem(node) && roomAfter(node) > 0;
}

export const inputProtocol: Protocol = {
  kind: "input",
  relays: true,
  accept: () => false,
  step(node) {
    const status = forward(node);
    if (status !== Status.idle || Node.running[node] > 0 || !wantsItem(node)) return status;
    return roomAfter(node) > 0 ? Status.ready : Status.stalled;
  },
  peek: peekHeld,
  take(node) {
    Input.demanded[node] = +(Input.active[node] === 1 && queued(node) === 0);
    touch(node);
    return takeHeld(node);
  },
  jobs: {
    claim: (node) => Node.running[node] === 0 && mayRead(node) ? openJob(node) : 0,
    commit(job) {
      if (Job.progress[job] === Progress.awaiting) return markInFlight(job);
      Node.busyMs[wide(Job.node[job])] += Job.elapsedMs[wide(job)];
      closeJob(job);
    },
  },
  clear(node) {
    Input.active[node] = Input.demanded[node] = 0;
  },
};
