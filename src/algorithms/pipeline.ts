import { type NodeError, storeError } from "../body/errors.ts";
import { stageProtocol } from "../engine/kinds/bodies.ts";
import { makeEdge } from "../owner/edges.ts";
import { coreOf, Graph } from "../owner/graph.ts";
import { vertexOf } from "../owner/node.ts";
import { serial } from "../owner/nodes/body_options.ts";
import { QueueNode } from "../owner/nodes/buffer.ts";
import { InputNode } from "../owner/nodes/input.ts";
import { Taker } from "../owner/nodes/taker.ts";
import type { Receiver } from "../owner/types.ts";
import { checkChoice, checkFunction, checkInteger, invalid } from "../runtime/describe.ts";
import { checkSource, eachItem, type Source } from "../runtime/source.ts";
import { pace } from "../scheduler/pace.ts";
import { maxConcurrency } from "../scheduler/pool.ts";
import { isMain } from "../scheduler/seat.ts";
import { type AlgorithmOptions, causeOf, checkCall, StepNode, throwIfCancelled } from "./own_graph.ts";
import { Tokens } from "./tokens.ts";

const TOKENS_PER_THREAD = 4;

/** A parallel stage overlaps freely. A serial one takes one item at a time. oneTBB's spellings work too. */
export type StageMode = "parallel" | "serialInOrder" | "serialOutOfOrder" | "serial_in_order" | "serial_out_of_order";

const MODES: readonly StageMode[] = [
  "parallel",
  "serialInOrder",
  "serialOutOfOrder",
  "serial_in_order",
  "serial_out_of_order",
];

/** One step of a pipeline, which maps an item to an item. A bare function is a parallel stage. */
export type Stage<In, Out> =
  | ((item: In) => Out | PromiseLike<Out>)
  | { readonly body: (item: In) => Out | PromiseLike<Out>; readonly mode?: StageMode };

/** What a pipeline yields: the result of its last stage, or with no stages, its items. */
export type PipelineResult<Item, Stages> = Stages extends readonly [] ? Item
  : Stages extends readonly [...unknown[], Stage<never, infer Out>] ? Awaited<Out>
  : unknown;

/** Options of {@linkcode parallelPipeline}. */
export interface PipelineOptions extends AlgorithmOptions {
  /** The most items that are read and not yet consumed. Default: four times `maxConcurrency()`. */
  tokens?: number;
}

interface Step {
  readonly body: (item: unknown) => unknown;
  readonly isSerial: boolean;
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
export function parallelPipeline<Item, const Stages extends readonly Stage<never, unknown>[]>(
  source: Source<Item>,
  stages: Stages,
  options: PipelineOptions = {},
): AsyncGenerator<PipelineResult<Item, Stages>, void, undefined> {
  const action = "run parallelPipeline";
  checkCall("parallelPipeline", {}, options);
  checkSource(action, source);
  if (!Array.isArray(stages)) throw invalid(action, "stages", "an array", stages);
  const steps = stages.map((stage, index): Step => {
    const { body, mode = "parallel" } = typeof stage === "function" ? { body: stage } : stage ?? {};
    checkFunction(action, `the body of stages[${index}]`, body);
    return {
      body: body as Step["body"],
      isSerial: checkChoice(action, `the mode of stages[${index}]`, mode, MODES) !== "parallel",
    };
  });
  const tokens = checkInteger(action, "tokens", options.tokens ?? TOKENS_PER_THREAD * maxConcurrency(), 1);
  const results = isMain ? flow(source, steps, tokens, options.signal) : flowHere(source, steps, options.signal);
  return results as AsyncGenerator<PipelineResult<Item, Stages>, void, undefined>;
}

/** Every stage keeps the order, so a serial stage sees the source's, whichever it asked for. */
async function* flow(source: Source<unknown>, steps: Step[], tokens: number, signal?: AbortSignal): AsyncGenerator {
  signal?.throwIfAborted();
  const graph = new Graph({ name: "parallelPipeline", signal });
  /** The items before a source's failure still come out. */
  let failure: NodeError | undefined;
  try {
    const results = new QueueNode(graph);
    const first = steps.reduceRight((next: Receiver<unknown>, { body, isSerial }) => {
      const stage = new StepNode(graph, stageProtocol, isSerial ? serial : tokens, body, {
        ordered: true,
        capacity: tokens,
      });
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
    graph.cancel();
    // A stage has no signal to heed, and `close` would not wait long for it.
    await coreOf("run parallelPipeline", graph).until(({ stopped }) => stopped);
    await graph.close();
  }
  if (failure) throw storeError("run parallelPipeline", failure.cause);
}

async function* flowHere(source: Source<unknown>, steps: Step[], signal?: AbortSignal): AsyncGenerator {
  signal?.throwIfAborted();
  for await (let item of eachItem(source)) {
    for (const { body } of steps) item = await body(item);
    yield item;
    signal?.throwIfAborted();
  }
}
