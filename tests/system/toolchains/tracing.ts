/** OpenTelemetry's own SDK, on each runtime. */

import { describe, it } from "node:test";
import { launchers } from "../package/project.ts";
import { projectWith } from "./workspace.ts";

const app = `import { context, trace } from "@opentelemetry/api";
  import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
  import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
  import { flow, FunctionNode, Graph, isMain, makeEdge, run, serial, threaded, unlimited } from "@millrace/flow";

  const echo = threaded(import.meta, (id) => id);

  if (isMain) {
    const exporter = new InMemorySpanExporter();
    context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
    const tracer = trace.getTracer("shop");
    const work = async (id) => (await null, tracer.startSpan("work", { attributes: { id } }).end());

    const g = new Graph();
    const entry = new FunctionNode(g, unlimited, echo);
    makeEdge(entry, new FunctionNode(g, serial, work));
    const requests = await Promise.all(Array.from({ length: 50 }, (_, id) =>
      tracer.startActiveSpan("request", async (span) => {
        await Promise.all([g.call(entry, id), run(work, id), flow([id]).map(echo).forEach(work)]);
        return span.spanContext().spanId;
      })));
    const spans = exporter.getFinishedSpans();
    const children = spans.filter((span) => span.parentSpanContext?.spanId === requests[span.attributes.id]);
    console.log(children.length + " of " + spans.length);
  }`;

describe("A span that a closure starts", { concurrency: 2 }, () => {
  for (const [runtime, launcher] of Object.entries({ ...launchers, Deno: [launchers.Deno[0], "run", "-A"] })) {
    it(`is the child of its own request's, on ${runtime}`, () =>
      projectWith({ "app.js": app }).prints("150 of 150\n", ...launcher, "app.js"));
  }
});
