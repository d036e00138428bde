/** The one place that wires node kinds into the scheduler, and the module that every pool thread starts from. */

import { forEachProtocol } from "./algorithms/for_each.ts";
import { stageProtocol } from "./algorithms/pipeline.ts";
import { forProtocol, reduceProtocol } from "./algorithms/range.ts";
import { protocols } from "./engine/protocol.ts";
import { closeAllGraphs, graphWork } from "./owner/duties.ts";
import { disposeOfAllLocals } from "./local/thread_local.ts";
import { asyncProtocol } from "./owner/nodes/async.ts";
import { broadcastProtocol } from "./owner/nodes/broadcast.ts";
import { bufferProtocol, queueProtocol } from "./owner/nodes/buffer.ts";
import { compositeProtocol } from "./owner/nodes/composite.ts";
import { continueProtocol } from "./owner/nodes/continue.ts";
import { functionProtocol } from "./owner/nodes/function.ts";
import { indexerProtocol } from "./owner/nodes/indexer.ts";
import { inputProtocol } from "./engine/kinds/input.ts";
import { keyedJoinProtocol } from "./owner/nodes/matcher.ts";
import { queueingJoinProtocol } from "./engine/kinds/queueing_join.ts";
import { reservingJoinProtocol } from "./engine/kinds/reserving_join.ts";
import { limiterProtocol } from "./owner/nodes/limiter.ts";
import { multifunctionProtocol } from "./owner/nodes/multifunction.ts";
import { overwriteProtocol, writeOnceProtocol } from "./owner/nodes/overwrite.ts";
import { priorityQueueProtocol } from "./owner/nodes/priority_queue.ts";
import { resourceLimitedProtocol } from "./owner/nodes/resource_limited.ts";
import { sequencerProtocol } from "./owner/nodes/sequencer.ts";
import { splitProtocol } from "./owner/nodes/split.ts";
import { bootData } from "./runtime/threads.ts";
import { wireEngine } from "./scheduler/pool.ts";
import type { Boot } from "./scheduler/seat.ts";
import { useWork } from "./scheduler/work.ts";
import { becomePoolThread } from "./scheduler/worker_loop.ts";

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
  forProtocol,
  reduceProtocol,
  forEachProtocol,
  stageProtocol,
);

useWork(graphWork);

wireEngine(import.meta.url, async () => {
  await closeAllGraphs();
  await disposeOfAllLocals();
});

const boot = bootData as Boot | undefined;
if (boot !== undefined && !boot.taken) {
  boot.taken = true;
  becomePoolThread(boot);
}
