import { chainOf } from "../flows/flow.ts";
import { type AlgorithmOptions, checkCall } from "../owner/own_graph.ts";
import { checkInteger, invalid } from "../runtime/describe.ts";
import { checkSource, type Source, withoutContext } from "../runtime/source.ts";
import { maxConcurrency } from "../scheduler/pool.ts";
import { divisibles } from "../sources/cursor.ts";
import { isInsideBody } from "../tasks/owner_works.ts";
import { type AnyStage, checkStage, type FittingStages, type PipelineResult, type Stage } from "./stages.ts";

const TOKENS_PER_THREAD = 4;

/** Options of {@linkcode parallelPipeline}. */
export interface PipelineOptions extends AlgorithmOptions {
  /** The most items that are read and not yet consumed. Default: four times `maxConcurrency()`. */
  tokens?: number;
}

/**
 * Sends each item through the stages, several items at a time, and yields the results in the order of the source. It
 * starts when it is first iterated, and leaving the loop cancels it. Throws what a stage threw. Inside a pool thread,
 * it is a plain loop.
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
  const { signal, ownerWorks } = options;
  const tokens = checkInteger(action, "tokens", options.tokens ?? TOKENS_PER_THREAD * maxConcurrency(), 1);
  const steps = stages.map((stage, index) => checkStage(action, stage, index));
  // Tokens count items as the owner reads them, so threads read a source for themselves only if none are given.
  const hasTokens = options.tokens !== undefined || !steps[0]?.isThreaded || !divisibles.has(source);
  const algorithm = { name: "parallelPipeline", tokens: isInsideBody() ? 1 : hasTokens ? tokens : undefined };
  // Every stage keeps the order, so a serial stage sees the source's, whichever it asked for.
  return chainOf(withoutContext(source), { signal, ownerWorks }, { ...algorithm, failsFast: hasTokens })
    .with(...steps.map((step) => ({ ...step, copiesInput: hasTokens && !isInsideBody() })))[Symbol.asyncIterator]();
}
