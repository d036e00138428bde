/**
 * Runs graphs behind HTTP, as a Hono app with back-pressure, metrics, OpenAPI and a live page. It needs `hono` and
 * `zod`. Give `app.fetch` to your runtime's server.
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
 * const app = createApp({
 *   auth: { token: crypto.randomUUID() },
 *   graphs: { text: { graph, calls: { measure: { entry: lengths, exit: lengths, schema: z.string() } } } },
 * });
 * console.log((await app.request("/graphs")).status); // 401
 * ```
 *
 * @module
 */

export { createApp } from "./app.ts";
export type { AppOptions, Auth, ExposedCall, ExposedGraph, ExposedInput, MatchingSchemas, Schema } from "./options.ts";
