/** Where a function was called from, in terms that are the same on every thread. */

interface CallSite {
  getFileName(): string | null | undefined;
  getLineNumber(): number | null;
  getColumnNumber(): number | null;
  isAsync(): boolean;
}

const traces = Error as unknown as {
  stackTraceLimit?: number;
  prepareStackTrace?: unknown;
  captureStackTrace?(holder: object, above: unknown): void;
};

const MOST_FRAMES = 16;

/**
 * Returns the locations in users' files that led to the running call of `entry`, innermost first, up to the runtime's
 * own code.
 */
export function callersOf(entry: (...args: never[]) => unknown): string[] {
  const { stackTraceLimit, prepareStackTrace } = traces;
  const holder: { stack?: unknown } = {};
  try {
    traces.stackTraceLimit = MOST_FRAMES;
    traces.prepareStackTrace = (_: unknown, sites: CallSite[]) => sites;
    traces.captureStackTrace?.(holder, entry);
    return Array.isArray(holder.stack) ? locationsOf(holder.stack) : [];
  } catch {
    // A program may have frozen `Error`.
    return [];
  } finally {
    Reflect.set(traces, "stackTraceLimit", stackTraceLimit);
    Reflect.set(traces, "prepareStackTrace", prepareStackTrace);
  }
}

function locationsOf(sites: CallSite[]): string[] {
  const locations: string[] = [];
  for (const site of sites) {
    const file = site.getFileName();
    if (site.isAsync() || /^(node|ext|bun|internal):/.test(file ?? "")) break;
    if (file && /[\\/]/.test(file)) locations.push(`${file}:${site.getLineNumber()}:${site.getColumnNumber()}`);
  }
  return locations;
}

/**
 * Returns a `file:line`. Formatting a stack costs far more than capturing it, so that waits until an error needs it.
 */
export type SourceLocation = () => string | undefined;

/** Captures the location of the running call of `entry`. */
export function locationOfCall(entry: unknown): SourceLocation {
  const holder: { stack?: unknown } = {};
  traces.captureStackTrace?.(holder, entry);
  return () => /^\s*at (?:async )?(?:[^(\n]*\()?(.+?:\d+):\d+\)?$/m.exec(String(holder.stack))?.[1];
}

/** Like `callersOf`, but source-mapped where a tool does that, and without columns. */
export function sourceLinesOf(entry: (...args: never[]) => unknown): string[] {
  const holder: { stack?: unknown } = {};
  traces.captureStackTrace?.(holder, entry);
  const frames = String(holder.stack).split("\n").slice(1).filter((frame) => !frame.includes("(<anonymous>)"));
  const end = frames.findIndex((frame) => /[\\/]node_modules[\\/]|\bnode:|^\s*at async /.test(frame));
  return frames.slice(0, end < 0 ? undefined : end).map((frame) => /[^\\/]+?:\d+(?=:\d+\)?$)/.exec(frame)?.[0] ?? "");
}
