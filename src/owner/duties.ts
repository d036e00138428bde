/** Graphs, as the owner's loop sees them. */

import { drain } from "../body/executor.ts";
import { removeRunner } from "../body/runners.ts";
import { section } from "../body/section.ts";
import { hearAborts, pollSignals } from "../body/signals.ts";
import { isPoolHungry } from "../engine/choosing.ts";
import { relieveStalled } from "../engine/patrol.ts";
import { GraphRecord, Graphs } from "../engine/records.ts";
import { supplyPeers } from "../engine/settling.ts";
import { GRAPHS, POOL } from "../memory/areas.ts";
import { tidyAttachments } from "../memory/attachments.ts";
import { Chain, unlink } from "../memory/chain.ts";
import { lock } from "../memory/lock.ts";
import { collectOwnerValues } from "../memory/owner_values.ts";
import type { Address } from "../memory/struct.ts";
import { Pool } from "../scheduler/seat.ts";
import { Patrol, takeNudge, unlockAndRing } from "../scheduler/sleep.ts";
import type { OwnerWork } from "../scheduler/work.ts";
import { openGraphs, pendingGraphs } from "./core.ts";
import { closeGraph, DEFAULT_GRACE_MS } from "./lifecycle.ts";
import { admitGuests } from "./lobby.ts";
import { readMail } from "./mail.ts";
import { burySeat, recover } from "./recovery.ts";
import { patrol } from "./watchdog.ts";

export const ownerWork: OwnerWork = {
  drain,
  patrol,
  isPoolHungry,
  recover,
  bury: burySeat,

  patrolSlowly: () =>
    section(() => {
      if (!relieveStalled(Patrol.slow)) Pool.patrols[POOL] &= ~Patrol.slow;
    }),

  tidy(deadline: number): void {
    tidyAttachments();
    collectOwnerValues();
    if (!takeNudge()) return;
    hearAborts();
    admitGuests();
    for (const graph of takeAlerts()) if (openGraphs.has(graph)) readMail(openGraphs.get(graph)!, deadline);
  },

  isPending: () => pendingGraphs.size > 0,

  wreck(error: Error): void {
    for (const graph of openGraphs.values()) {
      for (const { address } of graph.vertices) removeRunner(address);
      graph.end(error);
    }
    pollSignals();
  },
};

export async function closeAllGraphs(): Promise<void> {
  await Promise.all([...openGraphs.values()].map((graph) => closeGraph(graph, DEFAULT_GRACE_MS)));
}

function takeAlerts(): Address[] {
  const alerts = GRAPHS + Graphs.alerts;
  const graphs: Address[] = [];
  lock();
  supplyPeers();
  for (let link = Chain.head[alerts]; link !== 0; link = Chain.head[alerts]) {
    unlink(alerts, link);
    GraphRecord.alerted[link - GraphRecord.alert] = 0;
    graphs.push(link - GraphRecord.alert);
  }
  unlockAndRing(false);
  return graphs;
}
