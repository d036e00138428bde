/** Graphs, as a pool thread's loop sees them. */

import { bequeath, Pin } from "../engine/body_node/pinning.ts";
import { Body } from "../engine/body_node/record.ts";
import { steal } from "../engine/choosing.ts";
import { isIntakeOpen } from "../engine/intake.ts";
import { relieveStalled } from "../engine/patrol.ts";
import { beginSection, endSection, supplyPeers } from "../engine/settling.ts";
import { POOL } from "../memory/areas.ts";
import { tidyAttachments } from "../memory/attachments.ts";
import { Share } from "../memory/heap.ts";
import { freeMessage } from "../memory/message.ts";
import type { Address } from "../memory/struct.ts";
import { prepare } from "../memory/values.ts";
import { nextTask } from "../scheduler/lanes.ts";
import { hasWorkInHand, here, isRetiring, Pool, Seat } from "../scheduler/seat.ts";
import { Patrol, setSentry, takeNudge, wake } from "../scheduler/sleep.ts";
import { Task } from "../scheduler/tasks.ts";
import type { PoolWork } from "../scheduler/work.ts";
import type { BodyRunner } from "./body_runner.ts";
import { drain } from "./executor.ts";
import { allRunners, type Runner } from "./runners.ts";
import { enterBetweenJobs, enterWith, leave, section } from "./section.ts";
import { hearAborts } from "./signals.ts";

let claimsSeen = 0;

export const poolWork: PoolWork = {
  drain,

  steal(): void {
    beginSection(false);
    steal();
    endSection();
  },

  tidy(): void {
    tidyAttachments();
    if (!takeNudge()) return;
    // The section lets go of closed graphs first, or a signal would ask a record that a new graph may have by now.
    const isLeaving = section(() => isRetiring(here) && !hasWorkInHand(here) && Seat.hasPacked[here] === 0);
    hearAborts();
    section(supplyPeers);
    if (isLeaving) handOverStates();
  },

  patrol(): void {
    enterBetweenJobs(false);
    // A task may have been left to a thread that has not come back for it.
    const isStill = Pool.claims[POOL] === claimsSeen;
    claimsSeen = Pool.claims[POOL];
    if (isStill && nextTask() !== 0) wake(here);
    if (Pool.sentry[POOL] === here && !relieveStalled(Patrol.sentry) && isStill && !isIntakeOpen()) {
      Pool.patrols[POOL] &= ~Patrol.sentry;
      setSentry(0);
    }
    leave();
  },
};

/** Copies the `state` of this thread's nodes for their next threads. One that cannot be copied is lost with the thread. */
function handOverStates(): void {
  const isHere = (node: Address, runner: Runner): boolean =>
    !runner.closed && Task.home[node] === here && Body.pin[node] === Pin.fixed;
  for (const [node, runner] of [...allRunners()] as [Address, BodyRunner][]) {
    if (!section(() => isHere(node, runner))) continue;
    try {
      const kept = { state: runner.state };
      const message = enterWith(kept, prepare(kept, true), Share.result);
      if (isHere(node, runner)) bequeath(node, message);
      else freeMessage(message);
      leave();
    } catch {
      continue;
    }
  }
  section(() => Seat.hasPacked[here] = 1);
}
