/** Values of every kind that can be copied, which each runtime builds for itself. */

import { deepStrictEqual } from "node:assert";
import { Buffer } from "node:buffer";

export function samples(): Record<string, unknown> {
  const cycle: Record<string, unknown> = { name: "loop" };
  cycle.self = cycle;
  return {
    primitives: [undefined, null, true, false, 0, -0, NaN, -Infinity, 2 ** 53, 0.1, -(2n ** 70n)],
    strings: ["", "mill", "Mühle", "\ud800 alone", "水".repeat(2000)],
    holes: Object.assign(new Array(40), { 3: "three" }),
    bare: Object.assign(Object.create(null), { key: 1 }),
    hostile: JSON.parse('{"__proto__": {"polluted": true}}'),
    date: new Date(1e12),
    pattern: /\p{L}+/giu,
    map: new Map<unknown, unknown>([[1, "one"], [{ key: true }, new Set([1n, "1"])]]),
    bytes: [new Uint8Array(3000).fill(7).buffer, Buffer.from("race"), Float64Array.of(1, 2, 3).subarray(1)],
    cycle,
  };
}

class QuotaError extends RangeError {
  override name = "QuotaError";
  limits = new Map([["daily", 10n]]);
}

export function sampleError(): Error {
  return new QuotaError("Over the quota", { cause: new TypeError("Underneath") });
}

export function assertIsSampleError(error: unknown): void {
  const { name, message, limits, cause, stack } = error as QuotaError;
  deepStrictEqual(
    [error instanceof RangeError, name, message, limits, cause instanceof TypeError, stack?.includes("samples.ts")],
    [true, "QuotaError", "Over the quota", new Map([["daily", 10n]]), true, true],
  );
}

/** Values that go between threads in a form of their own, and between machines must not. */
export function bulkSamples(): unknown {
  const numbers = Array.from({ length: 100 }, (_, n) => n + 0.5);
  return {
    numbers,
    lines: numbers.map((n) => `line ${n}`),
    dictionary: Object.fromEntries(numbers.map((n) => [`key ${n}`, n])),
    records: numbers.map((n) => ({ n, name: `é${n}` })),
  };
}
