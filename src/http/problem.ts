/** Errors as clients see them: problem details, after RFC 9457. */

import type { Context } from "hono";
import { type Graph, NodeError, RefusedError } from "../../mod.ts";
import { HeapFullError } from "../memory/heap.ts";

export const TITLES = {
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  406: "Not Acceptable",
  413: "Content Too Large",
  415: "Unsupported Media Type",
  422: "Unprocessable Content",
  429: "Too Many Requests",
  500: "Internal Server Error",
  503: "Service Unavailable",
  504: "Gateway Timeout",
} as const;

export type Status = keyof typeof TITLES;

const HEADERS: Partial<Record<Status, Record<string, string>>> = {
  401: { "www-authenticate": "Bearer" },
  429: { "retry-after": "1" },
};

/** Thrown to answer a request. It is no `Error`, since an overloaded server should not be collecting stacks. */
export class Problem {
  readonly status: Status;
  readonly detail: string;
  /** Further members of the answer. */
  readonly members: object;
  /** What the operator is told of a 500. */
  readonly cause: unknown;

  constructor(status: Status, detail: string, members: object = {}, cause?: unknown) {
    this.status = status;
    this.detail = detail;
    this.members = members;
    this.cause = cause;
  }

  answer(c: Context): Response {
    const { status, detail, members } = this;
    const body = JSON.stringify({ type: "about:blank", title: TITLES[status], status, detail, ...members });
    return c.body(body, status, { "content-type": "application/problem+json", ...HEADERS[status] });
  }
}

export function cancelledProblem(): Problem {
  return new Problem(503, "The graph is cancelled, and takes nothing until it is reset");
}

export function refusedProblem(): Problem {
  return new Problem(429, "The node is full, or refused the message");
}

export function unexpectedProblem(error: unknown): Problem {
  return new Problem(500, "The server could not handle the request, and has logged why", {}, error);
}

/** What the client is told of anything that was thrown while `graph` served it. */
export function problemOf(error: unknown, graph?: Graph): Problem {
  if (error instanceof Problem) return error;
  // A reset may have reopened the graph since it aborted this request.
  if (graph?.isCancelled || (error instanceof DOMException && error.name === "AbortError")) return cancelledProblem();
  if (error instanceof RefusedError) return refusedProblem();
  if (error instanceof NodeError) return new Problem(500, error.message, { node: error.node }, error);
  if (error instanceof Error && error.cause instanceof HeapFullError) {
    return new Problem(429, "The graph has no memory left for the message");
  }
  return unexpectedProblem(error);
}
