/** `GET /graphs/:g/events`. */

import type { Context } from "hono";
import type { GraphSnapshot } from "../../mod.ts";
import { foregroundTimeout, wallMs } from "../runtime/host.ts";
import type { ServedGraph } from "./service.ts";

/** The data of one event. `time` is in milliseconds since the epoch. */
export interface Sample extends GraphSnapshot {
  readonly isCancelled: boolean;
  readonly time: number;
}

const INTERVAL_MS = 500;

/** A snapshot is taken only when the client is ready for it, so nothing piles up for a slow one. */
export function events(c: Context, { graph }: ServedGraph): Response {
  const encoder = new TextEncoder();
  let stopTimer: (() => void) | undefined;
  let isFirst = true;
  const stream = new ReadableStream<Uint8Array>({
    async pull(controller): Promise<void> {
      if (!isFirst) await new Promise<void>((resolve) => stopTimer = foregroundTimeout(resolve, INTERVAL_MS));
      isFirst = false;
      const sample: Sample = { ...graph.snapshot(), isCancelled: graph.isCancelled, time: wallMs() };
      // JSON escapes line breaks, so no name can end the event or start another.
      controller.enqueue(encoder.encode(`data: ${JSON.stringify(sample)}\n\n`));
    },
    cancel: () => stopTimer?.(),
  }, { highWaterMark: 0 });
  return c.body(stream, 200, {
    "content-type": "text/event-stream",
    "cache-control": "no-store, no-transform",
    // Without one, middleware such as Hono's `etag` would wait for the stream's end to compute it.
    "etag": `W/"${crypto.randomUUID()}"`,
    "x-accel-buffering": "no",
  });
}
