/** `GET /openapi.json`: a path for everything that is exposed, and for nothing else. */

import type { Context } from "hono";
import { toJSONSchema } from "zod";
import type { NodeSnapshot } from "../../mod.ts";
import { textOf } from "../runtime/describe.ts";
import { type Format, MEDIA_TYPES } from "./media.ts";
import type { Schema } from "./options.ts";
import { type Status, TITLES } from "./problem.ts";
import type { ServedGraph, Service } from "./service.ts";

type Schemas = Record<string, object>;

const COUNT = { type: "integer", minimum: 0 };
const TEXT = { type: "string" };
const BAD_MESSAGE: readonly Status[] = [400, 413, 415, 422, 429, 503];

const PROBLEM = object({ type: TEXT, title: TEXT, status: COUNT, detail: TEXT }, {
  issues: list(object({ path: list({ type: ["string", "integer"] }), message: TEXT })),
  node: TEXT,
  limit: COUNT,
  accepted: COUNT,
  line: COUNT,
});

const NODE = object(
  {
    id: COUNT,
    name: TEXT,
    kind: TEXT,
    concurrency: { type: ["integer", "null"] },
    received: COUNT,
    completed: COUNT,
    failed: COUNT,
    rejected: COUNT,
    dropped: COUNT,
    missed: COUNT,
    cancelled: COUNT,
    queued: COUNT,
    peakQueued: COUNT,
    running: COUNT,
    busyMs: { type: "number" },
  } satisfies Record<keyof NodeSnapshot, object>,
);

export function openApi(c: Context, { graphs, guard }: Service): Response {
  const schemas: Schemas = { Problem: PROBLEM };
  const paths = {
    "/graphs": get("The graphs' names", MEDIA_TYPES.json, list(TEXT)),
    "/metrics": get("Prometheus metrics", "text/plain", TEXT),
    ...Object.fromEntries([...graphs.values()].flatMap((served) => pathsOf(served, schemas))),
  };
  return c.json({
    openapi: "3.1.0",
    info: { title: "Flow graphs", version: "1" },
    servers: [{ url: prefixOf(c) }],
    security: guard ? [{ bearer: [] }] : [],
    paths,
    components: { schemas, securitySchemes: guard && { bearer: { type: "http", scheme: "bearer" } } },
  });
}

/** Where the app sees none, `mount` or a proxy may have cut it off. A URL relative to the document holds either way. */
function prefixOf(c: Context): string {
  return new URL(c.req.url).pathname.replace(/\/[^/]+\/?$/, "") || ".";
}

/** What a client must send, as JSON Schema. It allows anything where that cannot be said, as for bytes. */
export function jsonSchemaOf(schema: Schema | undefined): object {
  if (schema === undefined) return {};
  try {
    const { $schema: _, ...rest } = toJSONSchema(schema, { io: "input", unrepresentable: "any" });
    // Metadata may hold what JSON cannot, which must come out here and not in the whole document.
    return JSON.parse(JSON.stringify(rest));
  } catch (error) {
    return {
      description: "The server checks this by a schema that JSON Schema cannot express",
      $comment: textOf(error),
    };
  }
}

function pathsOf({ name, inputs, calls, outputs }: ServedGraph, schemas: Schemas): [string, object][] {
  const path = (...parts: string[]): string => `/graphs/${[name, ...parts].map(encodeURIComponent).join("/")}`;
  const results = (schema: object): object => ({
    description: "Bytes if Accept asks for them, and otherwise JSON",
    content: { [MEDIA_TYPES.json]: { schema }, [MEDIA_TYPES.bytes]: {} },
  });
  const accepted = {
    description: "Accepted",
    content: { [MEDIA_TYPES.json]: { schema: object({ accepted: COUNT }) } },
  };
  const snapshot = object({ nodes: list(NODE), edges: list({ type: "object" }) });
  const done = { 204: { description: "Done" } };
  return [
    [path(), get("Every node's counters, and every edge", MEDIA_TYPES.json, snapshot)],
    [path("events"), get("Snapshots as server-sent events", "text/event-stream", TEXT)],
    [path("cancel"), post("Cancel the graph", done, [])],
    [path("reset"), post("Empty the graph and open it again", done, [503, 504])],
    ...[...inputs].map(([name, { schema }]): [string, object] => [
      path("inputs", name),
      post("Put a message, or one a line", { 202: accepted }, BAD_MESSAGE, bodyOf(schema, ["json", "ndjson"], schemas)),
    ]),
    ...[...calls].map(([name, { schema }]): [string, object] => [
      path("calls", name),
      post(
        "Put a message and wait for its results",
        { 200: results(object({ results: list({}) })) },
        [...BAD_MESSAGE, 406, 500, 504],
        bodyOf(schema, ["json"], schemas),
      ),
    ]),
    ...[...outputs.keys()].map((name): [string, object] => [
      path("outputs", name, "take"),
      post("Take the next message", { 200: results(object({ value: {} })), 204: { description: "None" } }, [406, 503]),
    ]),
  ];
}

function bodyOf(zodSchema: Schema | undefined, formats: readonly Format[], schemas: Schemas): object {
  const schema = rehome(jsonSchemaOf(zodSchema), schemas);
  const content = Object.fromEntries(formats.map((format) => [MEDIA_TYPES[format], { schema }]));
  const mayBeBytes = Object.keys(schema).every((key) => key === "description" || key === "title");
  return { required: true, content: mayBeBytes ? { ...content, [MEDIA_TYPES.bytes]: {} } : content };
}

/** A schema's references start at its own root, and here they must start at the document's. */
function rehome(schema: object, schemas: Schemas): object {
  const name = `Message${Object.keys(schemas).length}`;
  const home = `#/components/schemas/${name}`;
  const json = JSON.stringify(schema);
  const moved = json.replaceAll('"$ref":"#', `"$$ref":"${home}`);
  if (moved === json) return schema;
  schemas[name] = JSON.parse(moved);
  return { $ref: home };
}

function get(summary: string, type: string, schema: object): object {
  return { get: { summary, responses: { 200: { description: summary, content: { [type]: { schema } } } } } };
}

function post(summary: string, successes: object, failures: readonly Status[], requestBody?: object): object {
  const content = { "application/problem+json": { schema: { $ref: "#/components/schemas/Problem" } } };
  const statuses: Status[] = [403, ...failures];
  const problems = Object.fromEntries(statuses.map((status) => [status, { description: TITLES[status], content }]));
  const responses = { ...successes, ...problems, default: { description: "Any other problem", content } };
  return { post: { summary, requestBody, responses } };
}

function object(required: Schemas, optional: Schemas = {}): object {
  return { type: "object", properties: { ...required, ...optional }, required: Object.keys(required) };
}

function list(items: object): object {
  return { type: "array", items };
}
