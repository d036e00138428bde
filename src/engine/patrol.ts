/** What the owner, and an idle pool thread, each do every few milliseconds while runs are open. */

import { Chain, members } from "../memory/chain.ts";
import type { Address } from "../memory/struct.ts";
import { hasWorkInHand, here, Seat, seats } from "../scheduler/seat.ts";
import { Patrol } from "../scheduler/sleep.ts";
import { Line } from "../scheduler/tasks.ts";
import { Pin, unpin } from "./body_node/pinning.ts";
import { Body } from "./body_node/record.ts";
import { Job, Progress } from "./jobs.ts";
import { relieve } from "./runs.ts";

/** Relieves the runs that `patrol` has seen before. Returns whether there is anything to come back for. */
export function relieveStalled(patrol: number): boolean {
  let found = false;
  for (const seat of seats()) {
    if (seat === here) continue;
    for (const job of members(seat + Seat.jobs)) {
      if ((Job.patrols[job] & patrol) === 0 || Job.isCut[job] === 1) continue;
      found = true;
      if ((Job.unseenBy[job] & patrol) === 0) relieve(job);
      Job.unseenBy[job] &= ~patrol;
    }
    if (patrol === Patrol.sentry && withdrawOffers(seat)) found = true;
  }
  return found;
}

/** A node with `state` does not wait for a busy thread while another is idle. Returns whether any offer is open. */
function withdrawOffers(seat: Address): boolean {
  const offered = members(seat + Seat.pinned + Line.tasks).filter((node) => Body.pin[node] === Pin.offered);
  const job = Chain.head[seat + Seat.jobs];
  const isBusy = hasWorkInHand(seat) && !(job !== 0 && Job.progress[job] === Progress.loading);
  if (isBusy) { for (const node of offered) unpin(node, Pin.withdrawn); }
  return offered.length > 0;
}
