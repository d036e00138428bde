/** The one place that wires node kinds into the scheduler, and the module that every pool thread starts from. */

import "./algorithms/quicksort.ts";
import { loopKernel, reduceKernel, scanKernel } from "./algorithms/range_kernels.ts";
import { BodyExecutor } from "./body/body_executor.ts";
import { poolWork } from "./body/duties.ts";
import { onNewNode } from "./body/executors.ts";
import { invocations } from "./body/invocations.ts";
import {
  asyncProtocol,
  functionProtocol,
  multifunctionProtocol,
  resourceLimitedProtocol,
  runProtocol,
} from "./engine/kinds/bodies.ts";
import { broadcastProtocol } from "./engine/kinds/broadcast.ts";
import { bufferProtocol, queueProtocol } from "./engine/kinds/buffer.ts";
import { compositeProtocol } from "./engine/kinds/composite.ts";
import { continueProtocol } from "./engine/kinds/continue.ts";
import { indexerProtocol } from "./engine/kinds/indexer.ts";
import { inputProtocol } from "./engine/kinds/input.ts";
import { limiterProtocol } from "./engine/kinds/limiter.ts";
import { overwriteProtocol, writeOnceProtocol } from "./engine/kinds/overwrite.ts";
import { priorityQueueProtocol } from "./engine/kinds/priority_queue.ts";
import { queueingJoinProtocol } from "./engine/kinds/queueing_join.ts";
import { reservingJoinProtocol } from "./engine/kinds/reserving_join.ts";
import { keyedJoinProtocol, sequencerProtocol } from "./engine/kinds/sorter.ts";
import { splitProtocol } from "./engine/kinds/split.ts";
import { protocols } from "./engine/protocol.ts";
import { segmentKernel } from "./flows/segment.ts";
import { Buckets } from "./local/buckets.ts";
import { disposeOfAllLocals } from "./local/cells.ts";
import { Local } from "./local/thread_local.ts";
import { onTicket } from "./memory/codec/mod.ts";
import { closeAllGraphs, ownerWork } from "./owner/duties.ts";
import { bootData } from "./runtime/threads.ts";
import { wirePool } from "./scheduler/pool.ts";
import { useWork } from "./scheduler/work.ts";
import type { Boot } from "./scheduler/worker.ts";
import { becomePoolThread } from "./scheduler/worker_loop.ts";
import { groupProtocol } from "./tasks/protocol.ts";
import { executePiece } from "./tasks/shared_piece.ts";
import { kernelKinds } from "./tasks/kernel.ts";

protocols.push(
  functionProtocol,
  multifunctionProtocol,
  asyncProtocol,
  continueProtocol,
  resourceLimitedProtocol,
  inputProtocol,
  bufferProtocol,
  queueProtocol,
  priorityQueueProtocol,
  sequencerProtocol,
  overwriteProtocol,
  writeOnceProtocol,
  limiterProtocol,
  broadcastProtocol,
  queueingJoinProtocol,
  reservingJoinProtocol,
  keyedJoinProtocol,
  splitProtocol,
  indexerProtocol,
  compositeProtocol,
  runProtocol,
  groupProtocol,
);

kernelKinds.push(loopKernel, reduceKernel, scanKernel, segmentKernel);
invocations.set(groupProtocol, executePiece);

useWork(ownerWork);
onTicket((id) => id < 0 ? new Buckets(id) : new Local(id));
onNewNode((node) => new BodyExecutor(node));

wirePool(import.meta.url, async () => {
  await closeAllGraphs();
  await disposeOfAllLocals();
});

// Only a pool thread has boot data. If it loads several copies of the library, the first one serves it.
const boot = bootData as Boot | undefined;
if (boot !== undefined && !boot.taken) {
  boot.taken = true;
  becomePoolThread(boot, poolWork, import.meta.url);
}
