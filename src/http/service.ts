/** The user's options, checked once and put in the form that requests look them up in. */

import type { Graph, Receiver, Sender } from "../../mod.ts";
import { coreOf } from "../owner/graph.ts";
import { inputPortOf, outputPortOf } from "../owner/ports.ts";
import { checkFunction, checkLimit, checkMilliseconds, describe, invalid } from "../runtime/describe.ts";
import { type Guard, guardOf } from "./auth.ts";
import type { AppOptions, ExposedGraph, Schema } from "./options.ts";
import { type OriginCheck, originCheckOf } from "./origins.ts";
import { Problem } from "./problem.ts";

export interface Input {
  readonly port: Receiver<unknown>;
  readonly schema: Schema | undefined;
}

export interface Call extends Input {
  readonly exit: Sender<unknown> | undefined;
  readonly timeout: number;
  readonly grace: number;
}

export interface Limits {
  readonly maxBodyBytes: number;
  readonly maxCalls: number;
  readonly timeout: number;
  readonly grace: number;
}

export interface ServedGraph {
  readonly name: string;
  readonly graph: Graph;
  readonly limits: Limits;
  readonly inputs: ReadonlyMap<string, Input>;
  readonly calls: ReadonlyMap<string, Call>;
  readonly outputs: ReadonlyMap<string, Sender<unknown>>;
  callsInFlight: number;
}

export interface Service {
  /** Missing if everybody is let in. */
  readonly guard: Guard | undefined;
  readonly checkOrigin: OriginCheck;
  readonly graphs: ReadonlyMap<string, ServedGraph>;
  readonly limits: Limits;
  readonly onError: (error: unknown) => void;
}

const ACTION = "create the app";
const OPTIONS = ["auth", "graphs", "maxBodyBytes", "maxCalls", "timeout", "grace", "origins", "onError"];
const KINDS_THAT_HOLD = ["buffer", "queue", "priorityQueue", "sequencer", "overwrite", "writeOnce", "join"];

export function serviceOf(options: AppOptions): Service {
  checkKeys("its options", options, OPTIONS);
  const { maxBodyBytes = 2 ** 20, maxCalls = 1024, timeout = 30_000, grace = Infinity, onError = console.error } =
    options;
  checkFunction(ACTION, "onError", onError);
  const limits: Limits = {
    maxBodyBytes: checkLimit(ACTION, "maxBodyBytes", maxBodyBytes),
    maxCalls: checkLimit(ACTION, "maxCalls", maxCalls),
    timeout: checkLimit(ACTION, "timeout", timeout),
    grace: checkMilliseconds(ACTION, "grace", grace),
  };
  return {
    guard: guardOf(ACTION, options.auth),
    checkOrigin: originCheckOf(ACTION, options.origins),
    graphs: mapOf("graphs", options.graphs, (path, exposed, name) => serve(path, exposed, name, limits)),
    limits,
    onError,
  };
}

/** The entry of that name, or a 404. */
export function find<T>(entries: ReadonlyMap<string, T>, kind: string, name: string): T {
  const entry = entries.get(name);
  if (entry === undefined) throw new Problem(404, `There is no ${kind} named ${describe(name)}`);
  return entry;
}

function serve(path: string, exposed: ExposedGraph, name: string, limits: Limits): ServedGraph {
  checkKeys(path, exposed, ["graph", "inputs", "calls", "outputs"]);
  const { graph } = exposed;
  if (typeof graph?.snapshot !== "function") throw invalid(ACTION, `${path}.graph`, "a Graph", graph);
  const core = coreOf(ACTION, graph);
  const own = <Port extends { vertex: { graph: unknown } }>(path: string, port: Port): Port => {
    if (port.vertex.graph === core) return port;
    throw new Error(`Cannot ${ACTION} as ${path} belongs to another graph`);
  };
  const receiver = (path: string, target: unknown) => own(path, inputPortOf(ACTION, path, target));
  const sender = (path: string, source: unknown) => own(path, outputPortOf(ACTION, path, source));

  const inputs = mapOf(`${path}.inputs`, exposed.inputs ?? {}, (path, input): Input => {
    checkKeys(path, input, ["node", "schema"]);
    return { port: receiver(`${path}.node`, input.node), schema: checkSchema(path, input.schema) };
  });
  if (inputs.size > 0 && graph.onError === "cancel") {
    throw new TypeError(
      `Cannot ${ACTION} as ${path} has inputs and no onError, so one bad message would cancel it for everybody: ` +
        "make it with new Graph({ onError })",
    );
  }
  const calls = mapOf(`${path}.calls`, exposed.calls ?? {}, (path, call): Call => {
    checkKeys(path, call, ["entry", "exit", "schema", "timeout", "grace"]);
    return {
      port: receiver(`${path}.entry`, call.entry),
      exit: call.exit === undefined ? undefined : sender(`${path}.exit`, call.exit),
      schema: checkSchema(path, call.schema),
      timeout: checkLimit(ACTION, `${path}.timeout`, call.timeout ?? limits.timeout),
      grace: checkMilliseconds(ACTION, `${path}.grace`, call.grace ?? limits.grace),
    };
  });
  const outputs = mapOf(`${path}.outputs`, exposed.outputs ?? {}, (path, output) => {
    const port = sender(path, output);
    if (KINDS_THAT_HOLD.includes(port.vertex.protocol.kind)) return port;
    throw new TypeError(`Cannot ${ACTION} as ${path} holds no messages to take: expose a QueueNode that follows it`);
  });
  return { name, graph, limits, inputs, calls, outputs, callsInFlight: 0 };
}

function mapOf<From, To>(
  path: string,
  record: Readonly<Record<string, From>>,
  convert: (path: string, value: From, name: string) => To,
): Map<string, To> {
  checkObject(path, record);
  const entries = Object.entries(record).map(([name, value]): [string, To] => {
    const fitsUrl = !["", ".", ".."].includes(name) && name.isWellFormed();
    if (!fitsUrl) throw invalid(ACTION, `a name in ${path}`, "usable in a URL", name);
    return [name, convert(`${path}.${name}`, value, name)];
  });
  return new Map(entries);
}

function checkObject(path: string, value: unknown): void {
  if (typeof value !== "object" || value === null || Symbol.iterator in value) {
    throw invalid(ACTION, path, "a plain object", value);
  }
}

/** A misspelt `schema` or limit would otherwise leave the service open without a word. */
function checkKeys(path: string, value: object, known: readonly string[]): void {
  checkObject(path, value);
  const stranger = Object.keys(value).find((key) => !known.includes(key));
  if (stranger !== undefined) throw invalid(ACTION, `each key of ${path}`, `one of ${known.join(", ")}`, stranger);
}

function checkSchema(path: string, schema: Schema | undefined): Schema | undefined {
  if (schema === undefined || schema?._zod !== undefined) return schema;
  throw invalid(ACTION, `${path}.schema`, "a zod 4 schema", schema);
}
