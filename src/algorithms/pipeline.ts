import { makeEdge } from "../graph/edges.ts";
import { Graph } from "../graph/graph.ts";
import type { Sender } from "../graph/types.ts";
import { serial } from "../nodes/body/options.ts";
import { type BodyProtocol, bodyProtocol } from "../nodes/body/protocol.ts";
import { QueueNode } from "../nodes/buffer.ts";
import { InputNode } from "../nodes/input.ts";
import { checkSource, eachItem, iterableOf, openSource, type Reader, type Source } from "../nodes/source.ts";
import { checkChoice, checkFunction, checkInteger, invalid } from "../runtime/describe.ts";
import { maxConcurrency } from "../scheduler/engine.ts";
import { isMain } from "../scheduler/seat.ts";
import { type AlgorithmOptions, causeOf, checkCall, StepNode, throwIfCancelled } from "./job.ts";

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
  /** The most items that are read and not yet consumed. Default: four for each thread. */
  tokens?: number;
}

interface Step {
  readonly body: (item: unknown) => unknown;
  readonly isSerial: boolean;
}

export const stageProtocol: BodyProtocol = bodyProtocol({
  kind: "stage",
  returns: true,
  invoke: (body, item) => body(item),
});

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
  try {
    const purse = new Purse(tokens);
    const input = new InputNode(graph, iterableOf(() => purse.meter(openSource(source))));
    const results = new QueueNode(graph);
    const last = steps.reduce((previous: Sender<unknown>, { body, isSerial }) => {
      const stage = new StepNode(graph, stageProtocol, isSerial ? serial : tokens, body, { ordered: true });
      makeEdge(previous, stage);
      return stage;
    }, input);
    makeEdge(last, results);
    input.activate();
    for await (const result of results) {
      signal?.throwIfAborted();
      yield result;
      purse.refund();
    }
    throwIfCancelled(graph, signal);
  } catch (error) {
    throw causeOf(error);
  } finally {
    graph.cancel();
    await graph.close();
  }
}

async function* flowHere(source: Source<unknown>, steps: Step[], signal?: AbortSignal): AsyncGenerator {
  signal?.throwIfAborted();
  for await (let item of eachItem(source)) {
    for (const { body } of steps) item = await body(item);
    yield item;
    signal?.throwIfAborted();
  }
}

/** Charges a token for each read. */
class Purse {
  #tokens: number;
  #waiter: (() => void) | undefined;

  constructor(tokens: number) {
    this.#tokens = tokens;
  }

  meter<T>({ next, close }: Reader<T>): Reader<T> {
    const wait = (): Promise<void> => new Promise((resolve) => this.#waiter = resolve);
    return { next: () => this.#tokens-- > 0 ? next() : wait().then(next), close };
  }

  refund(): void {
    if (this.#tokens++ < 0) this.#waiter!();
  }
}
