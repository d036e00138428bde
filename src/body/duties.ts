/** Graphs, as a pool thread's loop sees them. */

import { Pin, saveState } from "../engine/body_node/pinning.ts";
import { Body } from "../engine/body_node/record.ts";
import { steal } from "../engine/choosing.ts";
import { isInjectorOpen } from "../engine/injector.ts";
import { beginSection, endSection, supplyPeers } from "../engine/settling.ts";
import { preemptStalled } from "../engine/stalls.ts";
import { POOL } from "../memory/areas.ts";
import { tidyAttachments } from "../memory/attachments.ts";
import { Share } from "../memory/heap.ts";
import { freeMessage } from "../memory/message.ts";
import type { Address } from "../memory/struct.ts";
import { prepare } from "../memory/values.ts";
import { setMonitor, StallCheck, takeMaintenanceRequest } from "../scheduler/sleep.ts";
import { Task } from "../scheduler/tasks.ts";
import type { PoolWork } from "../scheduler/work.ts";
import { hasOpenWork, isRetiring, Pool, thisWorker, Worker } from "../scheduler/worker.ts";
import type { BodyExecutor } from "./body_executor.ts";
import { drain } from "./drain.ts";
import { allExecutors, type Executor } from "./executors.ts";
import { enterBetweenJobs, enterWith, leave, section } from "./section.ts";
import { fireAbortedSignals } from "./signals.ts";

export const poolWork: PoolWork = {
  drain,

  steal(): void {
    beginSection(false);
    steal();
    endSection();
  },

  maintain(): void {
    tidyAttachments();
    if (!takeMaintenanceRequest()) return;
    // The section lets go of closed graphs first, or a signal would ask a record that a new graph may have by now.
    const isLeaving = section(() =>
      isRetiring(thisWorker) && !hasOpenWork(thisWorker) && Worker.hasSavedStates[thisWorker] === 0
    );
    fireAbortedSignals();
    section(supplyPeers);
    if (isLeaving) handOverStates();
  },

  checkStalls(): void {
    enterBetweenJobs(false);
    if (Pool.monitor[POOL] === thisWorker && !preemptStalled(StallCheck.monitor) && !isInjectorOpen()) {
      Pool.stallChecks[POOL] &= ~StallCheck.monitor;
      setMonitor(0);
    }
    leave();
  },
};

/** Copies the `state` of this thread's nodes for their next threads. One that cannot be copied is lost with the thread. */
function handOverStates(): void {
  const isHere = (node: Address, executor: Executor): boolean =>
    !executor.closed && Task.home[node] === thisWorker && Body.pin[node] === Pin.fixed;
  for (const [node, executor] of [...allExecutors()] as [Address, BodyExecutor][]) {
    if (!section(() => isHere(node, executor))) continue;
    try {
      const kept = { state: executor.state };
      const message = enterWith(kept, prepare(kept, true), Share.result);
      if (isHere(node, executor)) saveState(node, message);
      else freeMessage(message);
      leave();
    } catch {
      continue;
    }
  }
  section(() => Worker.hasSavedStates[thisWorker] = 1);
}
