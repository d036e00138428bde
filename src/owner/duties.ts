/** Implements `OwnerWork`, the interface through which the scheduler's owner loop acts on graphs. */

import { drain } from "../body/drain.ts";
import { removeExecutor } from "../body/executors.ts";
import { callMaintenanceCallbacks } from "../body/maintenance.ts";
import { fireAbortedSignals, pollSignals } from "../body/signals.ts";
import { isPoolStarving } from "../engine/choosing.ts";
import { GraphRecord, Graphs } from "../engine/records.ts";
import { supplyPeers } from "../engine/settling.ts";
import { GRAPHS } from "../memory/areas.ts";
import { tidyAttachments } from "../memory/attachments.ts";
import { Chain, unlink } from "../memory/chain.ts";
import { lock, locked } from "../memory/lock.ts";
import { collectOwnerValues } from "../memory/owner_values.ts";
import type { Address } from "../memory/struct.ts";
import { gracePeriods } from "../runtime/grace_periods.ts";
import { takeMaintenanceRequest, unlockAndNotify } from "../scheduler/sleep.ts";
import type { OwnerWork } from "../scheduler/work.ts";
import { admitWaitingPuts } from "./admission.ts";
import { admitWaitingJobs } from "./busy_heap.ts";
import { openGraphs, pendingGraphs } from "./core.ts";
import { closeGraph } from "./lifecycle.ts";
import { readMail } from "./mail.ts";
import { freeWorker, recover } from "./recovery.ts";
import { checkStalls } from "./watchdog.ts";

export const ownerWork: OwnerWork = {
  drain,
  checkStalls,
  isPoolStarving,
  recover,
  freeWorker,

  maintain(deadline: number): void {
    tidyAttachments();
    collectOwnerValues();
    if (!takeMaintenanceRequest()) return;
    fireAbortedSignals();
    callMaintenanceCallbacks();
    admitWaitingPuts();
    for (const graph of takeAlerts()) if (openGraphs.has(graph)) readMail(openGraphs.get(graph)!, deadline);
    // After the mail, which takes results out of the heap.
    if (admitWaitingJobs()) locked(() => Graphs.hasWaitingPuts[GRAPHS] = 1);
  },

  isPending: () => pendingGraphs.size > 0,

  poison(error: Error): void {
    for (const graph of openGraphs.values()) {
      for (const { address } of graph.vertices) removeExecutor(address);
      graph.end(error);
    }
    pollSignals();
    admitWaitingJobs(error);
    callMaintenanceCallbacks();
  },
};

export async function closeAllGraphs(): Promise<void> {
  await Promise.all([...openGraphs.values()].map((graph) => closeGraph(graph, gracePeriods.beforeClose)));
}

/** Removes and returns the graphs that have alerted the owner. Any thread may alert them again from then on. */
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
  unlockAndNotify(false);
  return graphs;
}
