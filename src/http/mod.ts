/**
 * Runs graphs behind HTTP, as a Hono app with back-pressure, metrics, OpenAPI and a live page. It needs `hono` and
 * `zod`.
 *
 * @example
 * ```ts
 * import { FunctionNode, Graph, unlimited } from "@millrace/flow";
 * import { createApp } from "@millrace/flow/http";
 * import { z } from "zod";
 *
 * const graph = new Graph();
 * const lengths = new FunctionNode(graph, unlimited, (word: string) => word.length);
 *
 * export default createApp({
 *   auth: "none",
 *   graphs: { text: { graph, calls: { measure: { entry: lengths, exit: lengths, schema: z.string() } } } },
 * });
 * ```
 *
 * @module
 */

export { createApp } from "./app.ts";
export type { AppOptions, Auth, ExposedCall, ExposedGraph, ExposedInput, MatchingSchemas, Schema } from "./options.ts";
