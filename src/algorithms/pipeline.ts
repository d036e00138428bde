import { type NodeError, storeError } from "../body/errors.ts";
import { functionProtocol, stageProtocol } from "../engine/kinds/bodies.ts";
import { chainOf } from "../flows/flow.ts";
import type { Step } from "../flows/steps.ts";
import { makeEdge } from "../owner/edges.ts";
import { Graph } from "../owner/graph.ts";
import { vertexOf } from "../owner/node.ts";
import { unlimited } from "../owner/nodes/body_options.ts";
import { QueueNode } from "../owner/nodes/buffer.ts";
import { InputNode } from "../owner/nodes/input.ts";
import { Taker } from "../owner/nodes/taker.ts";
import {
  AlgorithmNode,
  type AlgorithmOptions,
  causeOf,
  checkCall,
  closeWhenStopped,
  throwIfCancelled,
} from "../owner/own_graph.ts";
import type { Receiver } from "../owner/types.ts";
import { checkInteger, invalid } from "../runtime/describe.ts";
import { checkSource, eachItem, type Source } from "../runtime/source.ts";
import { isMain } from "../runtime/threads.ts";
import { pace } from "../scheduler/pace.ts";
import { maxConcurrency } from "../scheduler/pool.ts";
import { divisibles } from "../sources/cursor.ts";
import { run } from "./run.ts";
import { type AnyStage, checkStage, type FittingStages, type PipelineResult, type Stage } from "./stages.ts";
import { Tokens } from "./tokens.ts";

const TOKENS_PER_THREAD = 4;

/** Options of {@linkcode parallelPipeline}. */
export interface PipelineOptions extends AlgorithmOptions {
  /** The most items that are read and not yet consumed. Default: four times `maxConcurrency()`. */
  tokens?: number;
}

/**
 * Sends each item through the stages, several items at a time, and yields the results in the order of the source. It
 * starts when it is first iterated, and leaving the loop cancels it. Throws what a stage threw. Inside a pool thread, it
 * is a plain loop.
 *
 * @example
 * ```ts
 * import { parallelPipeline } from "@millrace/flow";
 *
 * const stages = [(word: string) => word.length, (length: number) => length * 2] as const;
 * for await (const result of parallelPipeline(["mill", "race"], stages)) console.log(result);
 * ```
 */
export function parallelPipeline<Item, A, DataA = unknown>(
  source: Source<Item>,
  stages: readonly [Stage<NoInfer<Item>, A, DataA>],
  options?: PipelineOptions,
): AsyncGenerator<A, void, undefined>;
/** With two stages. */
export function parallelPipeline<Item, A, B, DataA = unknown, DataB = unknown>(
  source: Source<Item>,
  stages: readonly [Stage<NoInfer<Item>, A, DataA>, Stage<A, B, DataB>],
  options?: PipelineOptions,
): AsyncGenerator<B, void, undefined>;
/** With three stages. */
export function parallelPipeline<Item, A, B, C, DataA = unknown, DataB = unknown, DataC = unknown>(
  source: Source<Item>,
  stages: readonly [Stage<NoInfer<Item>, A, DataA>, Stage<A, B, DataB>, Stage<B, C, DataC>],
  options?: PipelineOptions,
): AsyncGenerator<C, void, undefined>;
/** With four stages. */
export function parallelPipeline<Item, A, B, C, D, DataA = unknown, DataB = unknown, DataC = unknown, DataD = unknown>(
  source: Source<Item>,
  stages: readonly [
    Stage<NoInfer<Item>, A, DataA>,
    Stage<A, B, DataB>,
    Stage<B, C, DataC>,
    Stage<C, D, DataD>,
  ],
  options?: PipelineOptions,
): AsyncGenerator<D, void, undefined>;
/** With any number of stages. Their types are checked, but a body must say what it takes. */
export function parallelPipeline<Item, const Stages extends readonly AnyStage[]>(
  source: Source<Item>,
  stages: Stages & FittingStages<NoInfer<Item>, NoInfer<Stages>>,
  options?: PipelineOptions,
): AsyncGenerator<PipelineResult<Item, Stages>, void, undefined>;
export function parallelPipeline(
  source: Source<unknown>,
  stages: readonly AnyStage[],
  options: PipelineOptions = {},
): AsyncGenerator<unknown, void, undefined> {
  const action = "run parallelPipeline";
  checkCall("parallelPipeline", {}, options, ["tokens"]);
  checkSource(action, source);
  if (!Array.isArray(stages)) throw invalid(action, "stages", "an array", stages);
  const { signal } = options;
  const tokens = checkInteger(action, "tokens", options.tokens ?? TOKENS_PER_THREAD * maxConcurrency(), 1);
  const steps = stages.map((stage, index) => checkStage(action, stage, index, tokens));
  // Tokens count items, so a caller who sets them gets no parts.
  const takesParts = options.tokens === undefined && steps[0]?.isThreaded;
  if (!isMain) return oneByOne(source, steps, signal);
  return takesParts && divisibles.has(source)
    ? inParts(source, steps, signal)
    : byTokens(source, steps, tokens, signal);
}

async function* inParts(source: Source<unknown>, steps: Step[], signal?: AbortSignal): AsyncGenerator {
  const freed = steps.map((step) =>
    step.isThreaded && step.concurrency > 1 ? { ...step, concurrency: unlimited } : step
  );
  yield* chainOf(source, { signal }).with(...freed);
}

/** Every stage keeps the order, so a serial stage sees the source's, whichever it asked for. */
async function* byTokens(source: Source<unknown>, steps: Step[], tokens: number, signal?: AbortSignal): AsyncGenerator {
  signal?.throwIfAborted();
  const graph = new Graph({ name: "parallelPipeline", signal });
  /** The items before a source's failure still come out. */
  let failure: NodeError | undefined;
  try {
    const results = new QueueNode(graph);
    const first = steps.reduceRight((next: Receiver<unknown>, step) => {
      const { body, isBare, concurrency, data, retries, timeout } = step;
      const options = { data, retries, timeout, ordered: true, capacity: tokens };
      const stage = new AlgorithmNode(graph, isBare ? stageProtocol : functionProtocol, concurrency, body, options);
      makeEdge(stage, next);
      return stage;
    }, results);
    const input = new InputNode(graph, source, { onError: (error) => failure = error });
    const supply = new Tokens(input, tokens);
    makeEdge(input, first);
    input.activate();
    const taker = new Taker(vertexOf(results));
    do {
      for (let result = taker.take(); result !== undefined; result = taker.take()) {
        signal?.throwIfAborted();
        yield result.value;
        supply.giveBack(taker.isStocked);
        const turn = pace();
        if (turn !== undefined) await turn;
      }
    } while (await taker.hasMore());
    throwIfCancelled(graph, signal);
  } catch (error) {
    throw causeOf(error);
  } finally {
    await closeWhenStopped(graph);
  }
  if (failure) throw storeError("run parallelPipeline", failure.cause);
}

async function* oneByOne(source: Source<unknown>, steps: Step[], signal?: AbortSignal): AsyncGenerator {
  signal?.throwIfAborted();
  for await (let item of eachItem(source)) {
    for (const { body, isBare, data, retries } of steps) {
      item = await (isBare ? body(item) : run(body, item, { data, retries, signal }));
    }
    yield item;
    signal?.throwIfAborted();
  }
}
