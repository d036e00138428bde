import { stageProtocol } from "../engine/kinds/bodies.ts";
import { makeEdge } from "../owner/edges.ts";
import { coreOf, Graph } from "../owner/graph.ts";
import { serial } from "../owner/nodes/body_options.ts";
import { QueueNode } from "../owner/nodes/buffer.ts";
import type { Receiver } from "../owner/types.ts";
import { checkChoice, checkFunction, checkInteger, invalid } from "../runtime/describe.ts";
import { checkSource, eachItem, openSource, type Source, type SourceReader } from "../runtime/source.ts";
import { maxConcurrency } from "../scheduler/pool.ts";
import { isMain } from "../scheduler/seat.ts";
import { type AlgorithmOptions, causeOf, checkCall, StepNode, throwIfCancelled } from "./own_graph.ts";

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
  let pump: Pump | undefined;
  try {
    const results = new QueueNode(graph);
    const first = steps.reduceRight((next: Receiver<unknown>, { body, isSerial }) => {
      const stage = new StepNode(graph, stageProtocol, isSerial ? serial : tokens, body, { ordered: true });
      makeEdge(stage, next);
      return stage;
    }, results);
    pump = new Pump(graph, openSource(source), first);
    pump.grant(tokens);
    for await (const result of results) {
      signal?.throwIfAborted();
      yield result;
      pump.grant(1);
    }
    throwIfCancelled(graph, signal);
  } catch (error) {
    throw causeOf(error);
  } finally {
    pump?.stop();
    graph.cancel();
    // A stage has no signal to heed, and `close` would not wait long for it.
    await coreOf("run parallelPipeline", graph).until(({ stopped }) => stopped);
    await graph.close();
  }
  if (pump.failure) throw pump.failure.error;
}

async function* flowHere(source: Source<unknown>, steps: Step[], signal?: AbortSignal): AsyncGenerator {
  signal?.throwIfAborted();
  for await (let item of eachItem(source)) {
    for (const { body } of steps) item = await body(item);
    yield item;
    signal?.throwIfAborted();
  }
}

/** Reads an item for each token. It holds the graph's wait only while it reads, so a dropped pipeline holds no process. */
class Pump {
  failure: { readonly error: unknown } | undefined;
  readonly #graph: Graph;
  readonly #reader: SourceReader<unknown>;
  readonly #target: Receiver<unknown>;
  #tokens = 0;
  #hasEnded = false;

  constructor(graph: Graph, reader: SourceReader<unknown>, target: Receiver<unknown>) {
    this.#graph = graph;
    this.#reader = reader;
    this.#target = target;
  }

  grant(tokens: number): void {
    const isReading = this.#tokens > 0;
    this.#tokens += tokens;
    if (!isReading && !this.#graph.isCancelled) this.#read();
  }

  stop(): void {
    if (!this.#hasEnded) this.#reader.close();
    this.#hasEnded = true;
  }

  async #read(): Promise<void> {
    this.#graph.reserveWait();
    try {
      for (; this.#tokens > 0 && !this.#hasEnded; this.#tokens--) {
        const next = this.#reader.next();
        const { done, value } = "then" in next ? await next : next;
        if (done) this.#hasEnded = true;
        else if (!this.#target.tryPut(value)) return;
      }
    } catch (error) {
      this.failure = { error };
    } finally {
      this.#graph.releaseWait();
    }
  }
}
