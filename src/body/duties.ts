/** The implementation of `PoolWork`: what a pool thread's loop does with graphs. */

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
import { callMaintenanceCallbacks } from "./maintenance.ts";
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
    // This section must come before the signals fire, as it evicts the executors of closed graphs. Otherwise a signal
    // could read a record that has been reused for a new graph.
    const mustSaveStates = section(() =>
      isRetiring(thisWorker) && !hasOpenWork(thisWorker) && Worker.hasSavedStates[thisWorker] === 0
    );
    fireAbortedSignals();
    callMaintenanceCallbacks();
    section(supplyPeers);
    if (mustSaveStates) saveStates();
  },

  checkStalls(): void {
    enterBetweenJobs(false);
    const isMonitor = Pool.monitor[POOL] === thisWorker;
    // If the owner has cleared the flag, it is counting on the next check.
    const keepsTime = isMonitor && Atomics.exchange(Pool.ownerMustLook, POOL, 1) === 0;
    if (isMonitor && !preemptStalled(StallCheck.monitor) && !keepsTime && !isInjectorOpen()) {
      Pool.stallChecks[POOL] &= ~StallCheck.monitor;
      setMonitor(0);
    }
    leave();
  },
};

/**
 * Saves the `state` of each node that is pinned to this retiring thread, for the node's next thread. A state that
 * cannot be copied is lost with the thread.
 */
function saveStates(): void {
  const isHere = (node: Address, executor: Executor): boolean =>
    !executor.closed && Task.home[node] === thisWorker && Body.pin[node] === Pin.fixed;
  for (const [node, executor] of [...allExecutors()] as [Address, BodyExecutor][]) {
    if (!section(() => isHere(node, executor))) continue;
    try {
      const kept = { state: executor.state };
      const message = enterWith(kept, prepare(kept, true), Share.result);
      // Check again: the lock was released while the state was encoded.
      if (isHere(node, executor)) saveState(node, message);
      else freeMessage(message);
      leave();
    } catch {
      continue;
    }
  }
  section(() => Worker.hasSavedStates[thisWorker] = 1);
}
