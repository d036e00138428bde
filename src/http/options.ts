/** What the user tells `createApp`. */

import type { z } from "zod";
import type { EdgeSource, EdgeTarget, Graph } from "../../mod.ts";

/** A bearer token that every request for data must carry, or `"none"` to let everybody in. */
export type Auth = { readonly token: string } | "none";

/** A zod 4 schema. What it puts out, after defaults and transforms, is the message. */
export type Schema<Message = unknown> = z.core.$ZodType<Message>;

/** A node that takes messages whose senders do not wait for a result. */
export interface ExposedInput {
  /** The node or port that gets them. */
  readonly node: EdgeTarget<never>;
  /** Checks each message. Without one, any JSON and any bytes pass. */
  readonly schema?: Schema;
}

/** A path through a graph that answers each request with its own results. */
export interface ExposedCall {
  /** The node or port that gets the message. */
  readonly entry: EdgeTarget<never>;
  /** The node or port whose output is the answer. Without one, the results are empty. */
  readonly exit?: EdgeSource<unknown>;
  /** Checks each message. Without one, any JSON and any bytes pass. */
  readonly schema?: Schema;
  /** This call's deadline in milliseconds. Default: the app's `timeout`. */
  readonly timeout?: number;
  /** This call's grace in milliseconds. Default: the app's `grace`. */
  readonly grace?: number;
}

/** A graph, and the only parts of it that requests can reach. */
export interface ExposedGraph {
  /** With `inputs` it must have an `onError` handler, so that one bad message cannot cancel it. */
  readonly graph: Graph;
  /** Served at `/graphs/:g/inputs/:name`. */
  readonly inputs?: Readonly<Record<string, ExposedInput>>;
  /** Served at `/graphs/:g/calls/:name`. */
  readonly calls?: Readonly<Record<string, ExposedCall>>;
  /** Nodes that hold messages, such as queues. Served at `/graphs/:g/outputs/:name/take`. */
  readonly outputs?: Readonly<Record<string, EdgeSource<unknown>>>;
}

/** Options of {@linkcode createApp}. */
export interface AppOptions {
  /** There is no default. */
  readonly auth: Auth;
  /** The graphs, by the names that they have in paths. */
  readonly graphs: Readonly<Record<string, ExposedGraph>>;
  /** The largest body, or line of NDJSON, in bytes. Default: 1 MiB. */
  readonly maxBodyBytes?: number;
  /** How many calls each graph may have in flight. Further ones get 429. Default: 1024. */
  readonly maxCalls?: number;
  /** Milliseconds for a call, for a reset, and for one line of NDJSON to find room. May be `Infinity`. Default: 30,000. */
  readonly timeout?: number;
  /**
   * Milliseconds after a call's client has left or its deadline has passed, after which a body that still runs is given
   * up, and its thread replaced. Default: never.
   */
  readonly grace?: number;
  /**
   * The other sites whose pages may POST, such as `"https://app.example.com"`. Any other gets 403. Default: those that
   * the host's `cors` middleware allows.
   */
  readonly origins?: readonly string[];
  /** Gets the error behind each 500, with the stack that the client does not see. Default: `console.error`. */
  readonly onError?: (error: unknown) => void;
}

/** Makes it a compile error for a schema to put out what its node does not take. */
export type MatchingSchemas<Graphs extends AppOptions["graphs"]> = {
  readonly [G in keyof Graphs]: {
    readonly [Kind in "inputs" | "calls"]?: {
      readonly [Name in keyof Graphs[G][Kind]]: Graphs[G][Kind][Name] extends { schema: Schema<infer Message> }
        ? Record<Kind extends "inputs" ? "node" : "entry", EdgeTarget<Message>>
        : unknown;
    };
  };
};
