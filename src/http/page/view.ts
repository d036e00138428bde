/** `GET /graphs/:g/view`: what the page needs besides the counters. */

import type { Context } from "hono";
import { jsonSchemaOf } from "../openapi.ts";
import type { ServedGraph } from "../service.ts";
import { draw, type Drawing } from "./layout.ts";

/** Where the form can send a message, and the JSON Schema of one. */
export interface Target {
  readonly kind: "calls" | "inputs";
  readonly name: string;
  readonly schema: object;
}

export interface View {
  readonly drawing: Drawing | null;
  readonly targets: readonly Target[];
}

const latest = new WeakMap<ServedGraph, { shape: string; drawing: Drawing | null }>();

export function view(c: Context, served: ServedGraph): Response {
  const snapshot = served.graph.snapshot();
  const shape = JSON.stringify([snapshot.nodes.length, snapshot.edges]);
  if (latest.get(served)?.shape !== shape) latest.set(served, { shape, drawing: draw(snapshot) });
  const targets = (["calls", "inputs"] as const).flatMap((kind) =>
    [...served[kind]].map(([name, { schema }]) => ({ kind, name, schema: jsonSchemaOf(schema) }))
  );
  return c.json({ drawing: latest.get(served)!.drawing, targets } satisfies View);
}
