/** How many threads there is work for. The pool starts no more than that. */

import { POOL } from "../memory/areas.ts";
import { Chain, Link } from "../memory/chain.ts";
import { firstOf } from "../scheduler/lanes.ts";
import { flightsOf, ownerSeat, Pool, Seat } from "../scheduler/seat.ts";
import { nudge, rouseOwner } from "../scheduler/sleep.ts";
import { Node } from "./records.ts";
import { bodiesWaiting } from "./sizing.ts";

/** Asks the owner for more threads if those that it has cannot take all that is ready. */
export function mindDemand(): void {
  if (Pool.unstarted[POOL] === 0 || Chain.size[POOL + Pool.lane] === 0) return;
  const size = Pool.size[POOL];
  let wanted = 0;
  for (let link = Chain.head[POOL + Pool.members]; link !== 0; link = Link.next[link]) {
    const seat = link - Seat.member;
    if (seat !== ownerSeat()) wanted += flightsOf(seat) + Chain.size[seat + Seat.jobs];
  }
  for (let line = Chain.head[POOL + Pool.lane]; line !== 0 && wanted < size; line = Link.next[line]) {
    for (let node = firstOf(line); node !== 0 && wanted < size; node = Link.next[node]) {
      wanted += Math.max(
        1,
        Math.min(bodiesWaiting(node) + Node.claimed[node], Node.concurrency[node] - Node.running[node]),
      );
    }
  }
  if (wanted <= Math.max(Pool.wanted[POOL], size - Pool.unstarted[POOL])) return;
  Pool.wanted[POOL] = Math.min(wanted, size);
  nudge(ownerSeat());
  rouseOwner();
}
