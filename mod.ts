/**
 * Flow graphs and thread-local storage on real threads, the same on Deno, Bun and Node.
 *
 * @example
 * ```ts
 * import { FunctionNode, Graph, isMain, makeEdge, serial, threaded, unlimited } from "@millrace/flow";
 *
 * const measure = threaded(import.meta, (word: string) => word.length);
 *
 * if (isMain) {
 *   const g = new Graph();
 *   const lengths = new FunctionNode(g, unlimited, measure);
 *   makeEdge(lengths, new FunctionNode(g, serial, (length: number) => console.log(length)));
 *   for (const word of ["mill", "race"]) lengths.tryPut(word);
 *   await g.waitForAll();
 * }
 * ```
 *
 * @module
 */

import "./src/entry.ts";

export { configure, maxConcurrency, type PoolOptions, shutdown } from "./src/scheduler/engine.ts";
export { type ModuleMeta, threaded } from "./src/scheduler/registry.ts";
export { currentThreadIndex, isMain } from "./src/scheduler/seat.ts";

export type { CallOptions } from "./src/graph/call.ts";
export { makeEdge, removeEdge } from "./src/graph/edges.ts";
export { NodeError, RefusedError } from "./src/graph/errors.ts";
export { type CloseOptions, type ErrorPolicy, Graph, type GraphOptions } from "./src/graph/graph.ts";
export type { ResetOptions } from "./src/graph/lifecycle.ts";
export type { GraphNode, NodeOptions, PipeNode, ReceiverNode, SenderNode } from "./src/graph/node.ts";
export type { EdgeSnapshot, GraphSnapshot, NodeSnapshot } from "./src/graph/snapshot.ts";
export type { EdgeSource, EdgeTarget, PutOptions, Receiver, Receivers, Sender, Senders } from "./src/graph/types.ts";

export { type AsyncBody, AsyncNode, type Gateway } from "./src/nodes/async.ts";
export type { BodyContext } from "./src/nodes/body/context.ts";
export type { BodyPort, BodyPorts } from "./src/nodes/body/emitter.ts";
export { type BodyOptions, type Policy, serial, unlimited } from "./src/nodes/body/options.ts";
export { BroadcastNode } from "./src/nodes/broadcast.ts";
export { type BufferingNode, BufferNode, type BufferOptions, QueueNode } from "./src/nodes/buffer.ts";
export { CompositeNode, type CompositeOptions } from "./src/nodes/composite.ts";
export { type ContinueBody, ContinueNode, type ContinueOptions } from "./src/nodes/continue.ts";
export { type FunctionBody, FunctionNode, type FunctionOptions } from "./src/nodes/function.ts";
export { IndexerNode, type IndexerOptions, type Tagged } from "./src/nodes/indexer.ts";
export { InputNode, type InputOptions } from "./src/nodes/input/node.ts";
export type { Items, Source } from "./src/nodes/input/source.ts";
export type { JoinKey } from "./src/nodes/join/keyed.ts";
export { JoinNode, type JoinOptions, type KeyedJoinOptions } from "./src/nodes/join/node.ts";
export { LimiterNode } from "./src/nodes/limiter.ts";
export {
  type MultifunctionBody,
  MultifunctionNode,
  type MultifunctionOptions,
  type OutputOptions,
} from "./src/nodes/multifunction.ts";
export { OverwriteNode, type ValueNode, WriteOnceNode } from "./src/nodes/overwrite.ts";
export { PriorityQueueNode, type PriorityQueueOptions } from "./src/nodes/priority_queue.ts";
export {
  type ResourceLimitedBody,
  ResourceLimitedNode,
  type ResourceLimitedOptions,
} from "./src/nodes/resource_limited.ts";
export { SequencerNode } from "./src/nodes/sequencer.ts";
export { SplitNode, type SplitOptions } from "./src/nodes/split.ts";
export { ResourceLimiter } from "./src/resources/limiter.ts";

export { type BucketType, type ThreadBuckets, threadBuckets, type ThreadBucketsOptions } from "./src/local/buckets.ts";
export { flatten2d, Flattened2d } from "./src/local/flatten2d.ts";
export { type Scratch, type ScratchPool, scratchPool } from "./src/local/scratch_pool.ts";
export { type ThreadLocal, threadLocal, type ThreadLocalOptions } from "./src/local/thread_local.ts";

export { type Feeder, parallelForEach } from "./src/algorithms/for_each.ts";
export type { AlgorithmOptions } from "./src/algorithms/job.ts";
export {
  parallelPipeline,
  type PipelineOptions,
  type PipelineResult,
  type Stage,
  type StageMode,
} from "./src/algorithms/pipeline.ts";
export { parallelFor, type ParallelForOptions, parallelReduce, type RangeOptions } from "./src/algorithms/range.ts";

export { toDot, toMermaid } from "./src/inspect/drawings.ts";
export { toTable } from "./src/inspect/table.ts";
export { startTrace, type TraceData, type TraceEvent, type TraceRecorder } from "./src/inspect/trace.ts";
