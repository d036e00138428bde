/** Recording the spans of a trace. Any thread, under the lock. */

import { Share, tryAllocate } from "../memory/heap.ts";
import { push, Queue } from "../memory/queue.ts";
import { type Address, struct, wide } from "../memory/struct.ts";
import { clockOrigin } from "../runtime/host.ts";
import { currentThreadIndex } from "../scheduler/worker.ts";
import { Job } from "./jobs.ts";

export const Trace = struct({ spans: Queue, missed: "float" });

/** Times count from the epoch of `clockOrigin`, as not every runtime has a monotonic clock that threads share. */
export const Span = struct({ next: "int", node: "int", thread: "int", start: "float", end: "float" });

const MAX_SPANS = 1_000_000;

export function recordSpan(trace: Address, job: Address): void {
  const span = Queue.size[trace + Trace.spans] < MAX_SPANS ? tryAllocate(Span.words, Share.input) : 0;
  if (span === 0) {
    Trace.missed[wide(trace)]++;
    return;
  }
  Span.node[span] = Job.node[job];
  Span.thread[span] = currentThreadIndex();
  Span.start[wide(span)] = clockOrigin() + Job.startedAt[wide(job)];
  Span.end[wide(span)] = clockOrigin() + (Job.startedAt[wide(job)] + Job.elapsedMs[wide(job)]);
  push(trace + Trace.spans, span);
}
