import { GraphRecord } from "../engine/records.ts";
import { Span, Trace } from "../engine/spans.ts";
import { allocate, free } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { items } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import type { GraphCore } from "../owner/core.ts";
import { coreOf, type Graph } from "../owner/graph.ts";
import { clockOrigin, now } from "../runtime/host.ts";

const PROCESS_ID = 1;

/** One event of the Chrome trace format. */
export interface TraceEvent {
  /** A node's name, or for metadata, what is being named. */
  readonly name: string;
  /**
   * `"X"` for one execution of a body; `"b"` and `"e"` for the ends of an async one that partly overlaps another; `"M"`
   * for metadata.
   */
  readonly ph: "X" | "b" | "e" | "M";
  /** What pairs a `"b"` with its `"e"`. */
  readonly id?: number;
  /** Always 1. */
  readonly pid: number;
  /** The thread's index. */
  readonly tid: number;
  /** The node's kind. */
  readonly cat?: string;
  /** Microseconds since the trace began. */
  readonly ts: number;
  /** Microseconds that the body took. */
  readonly dur?: number;
  /** The name that metadata gives. */
  readonly args?: { readonly name: string };
}

/** Write it out as JSON, and open it in Perfetto. */
export interface TraceData {
  /** The names of the rows, and then an event for each execution of a body. */
  readonly traceEvents: TraceEvent[];
  /** Executions that were not recorded, after a million events or on a full heap. */
  readonly missed: number;
}

/** A trace that is being recorded. */
export interface TraceRecorder {
  /** Ends the recording, and returns it. It also ends when the graph closes. */
  stop(): TraceData;
}

/**
 * Records every execution of a body, with a row for each thread. Messages are not batched meanwhile, so cheap bodies
 * run slower. While no trace is recorded, this costs nothing.
 */
export function startTrace(graph: Graph): TraceRecorder {
  const action = "start a trace";
  const core = coreOf(action, graph);
  core.assertOpen(action);
  if (core.beforeClose) throw new Error(`Cannot ${action} as graph "${core.name}" is being traced already`);
  const start = clockOrigin() + now();
  const trace = locked(() => GraphRecord.trace[core.address] = allocate(Trace.words));
  let data: TraceData | undefined;
  const stop = (): TraceData => data ??= core.closed ? { traceEvents: [], missed: 0 } : collect(core, trace, start);
  core.beforeClose = stop;
  return { stop };
}

/** Stops the recording, frees its spans and returns them as events. Once `trace` is unset, no thread adds to it. */
function collect(core: GraphCore, trace: Address, start: number): TraceData {
  core.beforeClose = undefined;
  locked(() => GraphRecord.trace[core.address] = 0);
  const spans = items(trace + Trace.spans);
  const events = spans.map((span): TraceEvent => {
    const { name, protocol } = core.vertexAt(Span.node[span]);
    const [ts, end] = [Span.start[wide(span)], Span.end[wide(span)]].map((ms) => Math.max(0, ms - start) * 1000);
    return { name, cat: protocol.kind, ph: "X", pid: PROCESS_ID, tid: Span.thread[span], ts, dur: end - ts };
  });
  const missed = Trace.missed[wide(trace)];
  locked(() => [...spans, trace].forEach(free));
  const rows = [...new Set(events.map(({ tid }) => tid))].sort((a, b) => a - b)
    .map((tid) => metadataEvent("thread_name", tid, tid === 0 ? "owner" : `pool thread ${tid}`));
  return { traceEvents: [metadataEvent("process_name", 0, core.name), ...rows, ...splitOverlapping(events)], missed };
}

/**
 * The format requires a row's complete (`"X"`) events to nest, which async bodies on one thread need not. Turns each
 * event that would not nest into a `"b"` and `"e"` pair, using a stack of end times for each thread.
 */
function splitOverlapping(events: TraceEvent[]): TraceEvent[] {
  const openEnds = new Map<number, number[]>();
  return events.sort((a, b) => a.ts - b.ts || b.dur! - a.dur!).flatMap(({ dur, ...event }, id): TraceEvent[] => {
    const ends = openEnds.get(event.tid) ?? [];
    openEnds.set(event.tid, ends);
    while (ends.at(-1)! <= event.ts) ends.pop();
    const end = event.ts + dur!;
    if (end > ends.at(-1)!) return [{ ...event, ph: "b", id }, { ...event, ph: "e", id, ts: end }];
    ends.push(end);
    return [{ ...event, dur }];
  });
}

function metadataEvent(what: string, tid: number, name: string): TraceEvent {
  return { name: what, ph: "M", pid: PROCESS_ID, tid, ts: 0, args: { name } };
}
