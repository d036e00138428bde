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

export { configure, maxConcurrency, type PoolOptions, shutdown } from "./src/scheduler/pool.ts";
export type { ModuleMeta } from "./src/modules/records.ts";
export { threaded } from "./src/modules/registry.ts";
export { currentThreadIndex } from "./src/scheduler/worker.ts";
export { isMain } from "./src/runtime/threads.ts";

export { run, type RunOptions } from "./src/algorithms/run.ts";
export type { FlowOptions, FlowProgress, FlowSource } from "./src/flows/execution.ts";
export { type BatchOptions, type Flow, flow, type FlowBody, parallelMap } from "./src/flows/flow.ts";
export type { StepOptions } from "./src/flows/steps.ts";
export { fileChunks } from "./src/sources/file_chunks.ts";
export { fileLines, type FileLinesOptions } from "./src/sources/file_lines.ts";
export { type NumberRangeOptions, range } from "./src/sources/range.ts";

export type { CallOptions } from "./src/owner/call.ts";
export { makeEdge, removeEdge } from "./src/owner/edges.ts";
export { NodeError, RefusedError } from "./src/body/errors.ts";
export { type CloseOptions, type ErrorPolicy, Graph, type GraphOptions } from "./src/owner/graph.ts";
export type { ResetOptions } from "./src/owner/lifecycle.ts";
export type { GraphNode, NodeOptions, PipeNode, ReceiverNode, SenderNode } from "./src/owner/node.ts";
export type { EdgeSnapshot, GraphSnapshot, NodeSnapshot } from "./src/owner/snapshot.ts";
export type { EdgeSource, EdgeTarget, PutOptions, Receiver, Receivers, Sender, Senders } from "./src/owner/types.ts";

export { type AsyncBody, AsyncNode } from "./src/owner/nodes/async.ts";
export { type Gateway } from "./src/body/gateway.ts";
export type { BodyContext } from "./src/body/context.ts";
export type { BodyPort, BodyPorts } from "./src/body/emitter.ts";
export { type BodyOptions, type Policy, serial, unlimited } from "./src/owner/nodes/body_options.ts";
export { BroadcastNode } from "./src/owner/nodes/broadcast.ts";
export { type BufferingNode, BufferNode, type BufferOptions, QueueNode } from "./src/owner/nodes/buffer.ts";
export { CompositeNode, type CompositeOptions } from "./src/owner/nodes/composite.ts";
export { type ContinueBody, ContinueNode, type ContinueOptions } from "./src/owner/nodes/continue.ts";
export { type FunctionBody, FunctionNode, type FunctionOptions } from "./src/owner/nodes/function.ts";
export { IndexerNode, type IndexerOptions, type Tagged } from "./src/owner/nodes/indexer.ts";
export { InputNode, type InputOptions } from "./src/owner/nodes/input.ts";
export type { Items, Source } from "./src/runtime/source.ts";
export type { JoinKey } from "./src/owner/nodes/matcher.ts";
export { JoinNode, type JoinOptions, type KeyedJoinOptions } from "./src/owner/nodes/join.ts";
export { LimiterNode } from "./src/owner/nodes/limiter.ts";
export {
  type MultifunctionBody,
  MultifunctionNode,
  type MultifunctionOptions,
  type OutputOptions,
} from "./src/owner/nodes/multifunction.ts";
export { OverwriteNode, type ValueNode, WriteOnceNode } from "./src/owner/nodes/overwrite.ts";
export { PriorityQueueNode, type PriorityQueueOptions } from "./src/owner/nodes/priority_queue.ts";
export {
  type ResourceLimitedBody,
  ResourceLimitedNode,
  type ResourceLimitedOptions,
} from "./src/owner/nodes/resource_limited.ts";
export { SequencerNode } from "./src/owner/nodes/sequencer.ts";
export { SplitNode, type SplitOptions } from "./src/owner/nodes/split.ts";
export { ResourceLimiter } from "./src/owner/resource_limiter.ts";

export {
  type BucketType,
  type ThreadBuckets,
  threadBuckets,
  type ThreadBucketsDefinition,
  type ThreadBucketsInstance,
  type ThreadBucketsOptions,
} from "./src/local/buckets.ts";
export { flatten2d, Flattened2d } from "./src/local/flatten2d.ts";
export { type Scratch, type ScratchPool, scratchPool } from "./src/local/scratch_pool.ts";
export {
  type ThreadLocal,
  threadLocal,
  type ThreadLocalDefinition,
  type ThreadLocalInstance,
  type ThreadLocalOptions,
} from "./src/local/thread_local.ts";

export { type Feeder, parallelForEach } from "./src/algorithms/for_each.ts";
export type { AlgorithmOptions } from "./src/owner/own_graph.ts";
export { parallelPipeline, type PipelineOptions } from "./src/algorithms/pipeline.ts";
export type {
  AnyStage,
  FittingStages,
  PipelineResult,
  Stage,
  StageMode,
  StageObject,
  StageResult,
} from "./src/algorithms/stages.ts";
export { parallelFor, type ParallelForOptions, parallelForRange, type RangeOptions } from "./src/algorithms/range.ts";
export { parallelReduce, parallelScan } from "./src/algorithms/reduce.ts";
export { parallelSort, type TypedArray } from "./src/algorithms/sort.ts";

export { toDot, toMermaid } from "./src/inspect/drawings.ts";
export { toTable } from "./src/inspect/table.ts";
export { startTrace, type TraceData, type TraceEvent, type TraceRecorder } from "./src/inspect/trace.ts";
