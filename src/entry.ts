/** The one place that wires node kinds into the scheduler, and the module that every pool thread starts from. */

import { forEachProtocol } from "./algorithms/for_each.ts";
import { stageProtocol } from "./algorithms/pipeline.ts";
import { forProtocol, reduceProtocol } from "./algorithms/range.ts";
import { protocols } from "./graph/shared/protocol.ts";
import { closeAllGraphs, graphWork } from "./graph/work.ts";
import { disposeOfAllLocals } from "./local/thread_local.ts";
import { asyncProtocol } from "./nodes/async.ts";
import { broadcastProtocol } from "./nodes/broadcast.ts";
import { bufferProtocol, queueProtocol } from "./nodes/buffer.ts";
import { compositeProtocol } from "./nodes/composite.ts";
import { continueProtocol } from "./nodes/continue.ts";
import { functionProtocol } from "./nodes/function.ts";
import { indexerProtocol } from "./nodes/indexer.ts";
import { inputProtocol } from "./nodes/input/protocol.ts";
import { keyedJoinProtocol } from "./nodes/join/keyed.ts";
import { queueingJoinProtocol } from "./nodes/join/queueing.ts";
import { reservingJoinProtocol } from "./nodes/join/reserving.ts";
import { limiterProtocol } from "./nodes/limiter.ts";
import { multifunctionProtocol } from "./nodes/multifunction.ts";
import { overwriteProtocol, writeOnceProtocol } from "./nodes/overwrite.ts";
import { priorityQueueProtocol } from "./nodes/priority_queue.ts";
import { resourceLimitedProtocol } from "./nodes/resource_limited.ts";
import { sequencerProtocol } from "./nodes/sequencer.ts";
import { splitProtocol } from "./nodes/split.ts";
import { bootData } from "./runtime/threads.ts";
import { wireEngine } from "./scheduler/engine.ts";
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
