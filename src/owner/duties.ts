/** Graphs, as the scheduler sees them. */

import { drain } from "../body/executor.ts";
import { evictClosedRunners, removeRunner } from "../body/runners.ts";
import { pollSignals } from "../body/signals.ts";
import { poolBacklogMs, steal } from "../engine/choosing.ts";
import { GraphRecord, Graphs } from "../engine/records.ts";
import { GRAPHS } from "../memory/areas.ts";
import { Chain, unlink } from "../memory/chain.ts";
import { lock, locked, unlock } from "../memory/lock.ts";
import { collectOwnerValues } from "../memory/owner_values.ts";
import { tidyShares } from "../memory/shares.ts";
import type { Address } from "../memory/struct.ts";
import { isMain } from "../scheduler/seat.ts";
import { takeNudge } from "../scheduler/sleep.ts";
import type { Work } from "../scheduler/work.ts";
import { openGraphs, pendingGraphs } from "./core.ts";
import { closeGraph, DEFAULT_GRACE_MS } from "./lifecycle.ts";
import { readMail } from "./mail.ts";
import { armWatchdog, burySeat, recover } from "./recovery.ts";

export const graphWork: Work = {
  drain,
  steal,
  poolBacklogMs,
  recover,
  bury: burySeat,

  tidy(): void {
    tidyShares();
    if (isMain) collectOwnerValues();
    if (!takeNudge()) return;
    // First, or a signal would ask a closed graph's record, which a new graph may have by now.
    if (!isMain) locked(evictClosedRunners);
    pollSignals();
    if (!isMain) return;
    armWatchdog();
    for (const graph of takeAlerts()) if (openGraphs.has(graph)) readMail(openGraphs.get(graph)!);
  },

  isPending: () => pendingGraphs.size > 0,

  expectsAnswer(): boolean {
    for (const graph of pendingGraphs) if (graph.calls.size > 0) return true;
    return false;
  },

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
  for (let link = Chain.head[alerts]; link !== 0; link = Chain.head[alerts]) {
    unlink(alerts, link);
    GraphRecord.alerted[link - GraphRecord.alert] = 0;
    graphs.push(link - GraphRecord.alert);
  }
  unlock();
  return graphs;
}
