/** The routes. */

import { type Context, Hono } from "hono";
import type { Graph } from "../../mod.ts";
import { isEdge } from "../runtime/host.ts";
import { call } from "./calls.ts";
import { cancel, reset } from "./control.ts";
import { outlive } from "./edge.ts";
import { events } from "./events.ts";
import { put } from "./inputs.ts";
import { metrics } from "./metrics.ts";
import { openApi } from "./openapi.ts";
import type { AppOptions, MatchingSchemas } from "./options.ts";
import { take } from "./outputs.ts";
import { page } from "./page/document.ts";
import { view } from "./page/view.ts";
import { GRAPH, isPrefixAndSlash, NAME, readerOf } from "./paths.ts";
import { Problem, problemOf } from "./problem.ts";
import { find, type ServedGraph, type Service, serviceOf } from "./service.ts";

type Route<Subject> = readonly [
  method: "GET" | "POST",
  path: string,
  handle: (c: Context, subject: Subject, name: string) => Response | Promise<Response>,
];

const SERVICE_ROUTES: readonly Route<Service>[] = [
  ["GET", "/graphs", (c, { graphs }) => c.json([...graphs.keys()])],
  ["GET", "/metrics", metrics],
  ["GET", "/openapi.json", openApi],
];

const GRAPH_ROUTES: readonly Route<ServedGraph>[] = [
  ["GET", `/graphs/${GRAPH}`, (c, { graph }) => c.json(graph.snapshot())],
  ["GET", `/graphs/${GRAPH}/events`, events],
  ["GET", `/graphs/${GRAPH}/view`, view],
  ["POST", `/graphs/${GRAPH}/inputs/${NAME}`, put],
  ["POST", `/graphs/${GRAPH}/calls/${NAME}`, call],
  ["POST", `/graphs/${GRAPH}/outputs/${NAME}/take`, take],
  ["POST", `/graphs/${GRAPH}/cancel`, cancel],
  ["POST", `/graphs/${GRAPH}/reset`, reset],
];

/**
 * Makes a Hono app that serves the listed parts of graphs. Serve it, or mount it under another with `route`.
 *
 * @example
 * ```ts
 * import { FunctionNode, Graph, unlimited } from "@millrace/flow";
 * import { createApp } from "@millrace/flow/http";
 * import { Hono } from "hono";
 *
 * const graph = new Graph();
 * const double = new FunctionNode(graph, unlimited, (n: number) => 2 * n);
 * const flow = createApp({
 *   auth: { token: crypto.randomUUID() },
 *   graphs: { numbers: { graph, calls: { double: { entry: double, exit: double } } } },
 * });
 * export const host = new Hono().route("/flow", flow);
 * ```
 */
export function createApp<Graphs extends AppOptions["graphs"]>(
  options: AppOptions & { readonly graphs: Graphs & MatchingSchemas<Graphs> },
): Hono {
  const service = serviceOf(options);
  const app = new Hono();

  // No middleware and no error handler of Hono's: mounted, the one would reach its host's routes, and the other is slow.
  function add<Subject extends Service | ServedGraph>(
    [method, path, handle]: Route<Subject>,
    subjectOf: (c: Context) => Subject,
  ): void {
    const nameOf = readerOf(path, NAME);
    // A blanket CORS policy publishes what was exposed for sending, but not the controls of a graph that has no token.
    const mayBePublic = service.guard !== undefined || path.endsWith(NAME);
    const answer = async (c: Context): Promise<Response> => {
      let graph: Graph | undefined;
      try {
        service.guard?.(c.req.raw);
        const subject = subjectOf(c);
        checkMethod(c, method);
        if (method === "POST") {
          service.checkOrigin(c, mayBePublic);
          graph = (subject as ServedGraph).graph;
        }
        return await handle(c, subject, nameOf(c));
      } catch (error) {
        const problem = problemOf(error, graph);
        if (problem.status === 500) service.onError(problem.cause);
        return problem.answer(c);
      }
    };
    app.all(path, (c) => {
      const answered = answer(c);
      if (isEdge && method === "POST") outlive(c, answered, service);
      return answered;
    });
  }

  for (const route of SERVICE_ROUTES) add(route, () => service);
  for (const route of GRAPH_ROUTES) {
    const graphNameOf = readerOf(route[1], GRAPH);
    add(route, (c) => find(service.graphs, "graph", graphNameOf(c)));
  }
  // The page holds no data, and asks for the token itself. Under a prefix, "/" would not match a trailing slash.
  app.get("/", page);
  app.get("/*", (c, next) => isPrefixAndSlash(c) ? page(c) : next());
  app.notFound((c) => new Problem(404, "There is no such route: /openapi.json lists them").answer(c));
  return app;
}

function checkMethod(c: Context, allowed: string): void {
  const { method } = c.req;
  if (method === allowed || (method === "HEAD" && allowed === "GET")) return;
  c.header("allow", allowed === "GET" ? "GET, HEAD" : allowed);
  throw new Problem(405, `This route takes ${allowed}: received ${method}`);
}
