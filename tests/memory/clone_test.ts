/** What `structuredClone` carries, a message carries. */

import { test } from "node:test";
import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { assertEquals, assertStrictEquals, assertThrows } from "@std/assert";
import { bufferWith, copy, CopyError, decode, Dialect, encode } from "../../src/memory/codec/mod.ts";
import { regionOf } from "../../src/runtime/bytes.ts";
import { range } from "../support/graphs.ts";
import { assertSame } from "./likeness.ts";

const OPTIONS = { seed: 20_261_221, numRuns: 300 };
const SLOW = { timeout: 120_000 };

function sentIn(dialect: Dialect, value: unknown): unknown {
  const encoded = encode(value, dialect);
  return decode(regionOf(bufferWith(encoded)), 0, encoded.byteLength, encoded.attachments);
}

const text = fc.oneof(
  fc.string(),
  fc.string({ unit: "binary" }),
  fc.constantFrom("\ud800", "é".repeat(1023), "x".repeat(1500)),
);
const primitive = fc.oneof(text, fc.double(), fc.integer(), fc.boolean(), fc.bigInt());
const name = fc.stringMatching(/^[a-z]{1,4}$/);

/** Containers have sizes on both sides of those at which the codec changes its method. */
const { value: anyValue } = fc.letrec<{ value: unknown; leaf: unknown }>((tie) => ({
  leaf: fc.oneof(
    primitive,
    fc.constantFrom(null, undefined),
    primitive.map(Object),
    fc.date({ noInvalidDate: true }),
    fc.float64Array(),
    fc.array(fc.double(), { minLength: 30, maxLength: 300 }),
    fc.array(text, { minLength: 30, maxLength: 300, size: "max" }),
    fc.dictionary(text, primitive, { minKeys: 60, maxKeys: 70, noNullPrototype: true }),
  ),
  value: fc.oneof(
    { maxDepth: 3 },
    tie("leaf"),
    fc.array(tie("value"), { maxLength: 4 }),
    fc.sparseArray(tie("leaf"), { maxLength: 300, maxNumElements: 3 }),
    fc.tuple(fc.array(fc.double(), { minLength: 32 }), tie("value")).map(([numbers, last]) => [...numbers, last, 0.5]),
    fc.tuple(fc.array(primitive, { maxLength: 400, size: "max" }), name, tie("value"))
      .map(([array, key, value]) => Object.assign(array, { [key]: value })),
    fc.dictionary(name, tie("value"), { maxKeys: 4, noNullPrototype: true }),
    fc.array(fc.tuple(text, tie("value")), { maxLength: 4 }).map((entries) => new Map(entries)),
    fc.array(tie("leaf"), { maxLength: 4 }).map((items) => new Set(items)),
    tie("value").map((value) => [value, { again: value }]),
  ),
}));

test("a value arrives as structuredClone would bring it, between threads and between machines", SLOW, () => {
  const property = fc.property(anyValue, (value) => {
    const clone = structuredClone(value);
    assertSame(sentIn(Dialect.threads, value), clone);
    assertSame(sentIn(Dialect.version2, value), clone);
  });
  fc.assert(property, OPTIONS);
});

test("an array keeps its named properties, whatever its length and their names", () => {
  for (const length of [0, 3, 33, 257, 100_000]) {
    for (const key of ["note", "-1", "4294967295", "__proto__", " more items ]"]) {
      const array = Array.from({ length }, (_, index) => index / 2);
      Object.defineProperty(array, key, { value: array, enumerable: true, writable: true, configurable: true });
      const arrived = copy(array);
      assertEquals([Object.keys(arrived).slice(length), arrived.length, arrived.at(-1)], [[key], length, array.at(-1)]);
      assertStrictEquals(Reflect.get(arrived, key), arrived);
    }
  }
  const match = /(?<year>\d+)-(\d+)/d.exec("due 2031-05");
  assertSame(copy(match), match);
});

test("another realm's plain data arrives as this one's", () => {
  const source = `({
    list: Object.assign([1, , 3], { note: "n" }), map: new Map([[1, new Set(["a"])]]), date: new Date(5), pattern: /a/g,
    bytes: new Uint16Array([1, 2]), buffer: new ArrayBuffer(3), boxed: [Object(1), Object("s"), Object(2n)],
  })`;
  assertSame(copy(runInNewContext(source)), new Function(`return ${source}`)());
  const error = copy(runInNewContext("new (class Quota extends RangeError {})('Over', { cause: [1] })"));
  assertEquals([error instanceof RangeError, error.message, error.cause], [true, "Over", [1]]);
  const shared = runInNewContext("new Int32Array(new SharedArrayBuffer(4))");
  copy(shared)[0] = 7;
  assertEquals(shared[0], 7);
  assertThrows(() => copy(runInNewContext("new (class Map {})")), CopyError, "an instance of Map");
});

test("wide records are spelled out only while they could be dictionaries", () => {
  const wide = (): object => Object.fromEntries(range(100).map((n) => [`a_rather_long_key_${n}`, n]));
  const [few, many] = [10, 110].map((count) => encode(range(count).map(wide)).byteLength);
  assertEquals(many - few, 100 * (4 + 100 * 4));
  assertSame(copy(range(5).map(wide)), range(5).map(wide));
});
