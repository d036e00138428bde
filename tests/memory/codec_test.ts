import { Buffer } from "node:buffer";
import { test } from "node:test";
import {
  assert,
  assertEquals,
  assertFalse,
  assertInstanceOf,
  assertLess,
  assertNotStrictEquals,
  assertStrictEquals,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import {
  copy,
  CopyError,
  decode,
  DecodeError,
  Dialect,
  encode,
  type Encoded,
  encodeThrown,
  MAX_BYTES,
  MAX_DEPTH,
  type Region,
  regionOf,
} from "../../src/memory/codec/mod.ts";
import { assertSame, hex } from "./likeness.ts";
import fc from "fast-check";

const SEED = 20_240_229;
const SLOW = { timeout: 60_000 };
const OFFSET = 8;

/** The bytes of a message, written over dirty shared memory with a guard on each side. */
function bytesOf(encoded: Encoded, adapt = (region: Region) => region): Uint8Array {
  const memory = new Uint8Array(new SharedArrayBuffer(encoded.byteLength + 2 * OFFSET)).fill(0xaa);
  encoded.writeTo(adapt(regionOf(memory.buffer)), OFFSET);
  assert([...memory.subarray(0, OFFSET), ...memory.subarray(-OFFSET)].every((byte) => byte === 0xaa));
  return memory.subarray(OFFSET, -OFFSET);
}

function received<T>(encoded: Encoded, adapt = (region: Region) => region): T {
  const bytes = bytesOf(encoded, adapt);
  const value = decode(adapt(regionOf(bytes.buffer)), OFFSET, bytes.length, encoded.attachments);
  bytes.fill(0); // Shows up any result that aliases the region.
  return value as T;
}

const send = <T>(value: T): T => received(encode(value));
const sendThrown = (thrown: unknown) => received<Error & Record<string, unknown>>(encodeThrown(thrown));
const token = (tag: number, operand = 0) => tag | operand << 8;
const wordsOf = (value: unknown) => [...new Int32Array(bytesOf(encode(value)).slice().buffer)];

function decodeWords(words: readonly number[], shared?: SharedArrayBuffer[]): unknown {
  return decode(regionOf(Int32Array.from(words).buffer), 0, words.length * 4, shared);
}

function assertArrives(...values: unknown[]): void {
  for (const value of values) {
    assertSame(send(value), value);
    assertSame(copy([value, 1]), [value, 1]);
  }
}

function assertRefused(value: unknown, reason: string, path: string, dialect?: Dialect): CopyError {
  const error = assertThrows(() => encode(value, dialect), CopyError);
  assertEquals({ reason: error.reason, path: error.path }, { reason, path });
  return error;
}

function withHoles(length: number, elements: Record<number, unknown>): unknown[] {
  return Object.assign([], elements, { length });
}

function throwing(thrown: unknown, target: object = {}, key = "bad"): object {
  const get = () => {
    throw thrown;
  };
  return Object.defineProperty(target, key, { get, enumerable: true });
}

function revokedProxy(): object {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

type Wrap = (inner: unknown) => unknown;

const WRAPS: Wrap[] = [
  (inner) => ({ inner }),
  (inner) => [inner],
  (inner) => withHoles(2, { 1: inner }),
  (inner) => new Map([[0, inner]]),
  (inner) => new Set([inner]),
  (inner) => new Error("", { cause: inner }),
];

function nest(levels: number, wrap: Wrap): unknown {
  let value: unknown = "core";
  for (let i = 0; i < levels; i++) value = wrap(value);
  return value;
}

function coreOf(value: unknown): unknown {
  while (typeof value === "object" && value !== null) {
    if (value instanceof Error) value = value.cause;
    else value = value instanceof Map || value instanceof Set ? [...value.values()][0] : Object.values(value)[0];
  }
  return value;
}

class Socket {}

// What arrives

test("primitives arrive unchanged", () => {
  assertArrives(undefined, null, true, false, 0, -0, 1, -1, 0.1, NaN, Infinity, -Infinity, Number.MIN_VALUE);
  assertArrives(2 ** 23 - 1, 2 ** 23, -(2 ** 23), -(2 ** 23) - 1, 2 ** 31, 2 ** 32 + 1, Number.MAX_SAFE_INTEGER);
  assertArrives(0n, -1n, 2n ** 64n, -(7n ** 5000n));
});

test("strings of every width and length arrive unchanged, with or without Buffer", () => {
  const portable = (region: Region) => ({ ...region, native: undefined });
  for (const length of [...Array(40).keys(), 200, 1022, 1023, 1024, 1025, 70_001]) {
    for (const last of ["", "\0", "\x80", "é", "€", "\ud800", "\udc00", "😀"]) {
      const text = "millrace ".repeat(length).slice(0, length) + last;
      assertArrives(text, `\ufeff${text}`, { [text]: text });
      assertSame(received(encode([text]), portable), [text]);
      assertEquals(hex(bytesOf(encode(text), portable)), hex(bytesOf(encode(text))));
    }
  }
});

test("lengths too large for a token arrive", SLOW, () => {
  for (const length of [2 ** 24 - 2, 2 ** 24 - 1, 2 ** 24]) {
    const text = "x".repeat(length);
    assert(copy(text) === text);
  }
});

test("objects keep their prototype and key order", () => {
  assertArrives({}, { b: 1, a: 2, 7: 3, "": 4, 900: 5 }, Object.assign(Object.create(null), { a: 1 }));
  assertArrives([{ a: 1, b: 2 }, { b: 1, a: 2 }, { a: 3, b: 4 }, { toString: 1, constructor: 2 }]);
  assertArrives(Object.fromEntries(Array.from({ length: 5000 }, (_, i) => [`key${i}`, i])));
});

test("a key named __proto__ stays a key", () => {
  const value = JSON.parse('{"__proto__": {"polluted": true}}');
  assertArrives(value, Object.defineProperty(new Error(), "__proto__", { value, enumerable: true }));
  assertFalse("polluted" in send(value));
  assertFalse("polluted" in {});
});

test("more shapes than the caches hold arrive, in one message or many", () => {
  const objects = Array.from({ length: 3000 }, (_, i) => ({ [`a${i}`]: i, [`b${i % 50}`]: i }));
  assertArrives([...objects, ...objects.map((object) => ({ ...object }))]);
  for (const object of objects) assertSame(copy(object), object);
});

test("arrays keep their holes", () => {
  assertArrives([], [undefined], [1, "a", [null]], withHoles(3, {}), withHoles(40, { 0: 0, 2: undefined, 30: {} }));
  assertArrives(withHoles(2 ** 32 - 1, { 5: "a", [2 ** 32 - 2]: "z" }));
});

test("repeated references and cycles keep their identity", () => {
  const many = Array.from({ length: 40 }, (_, i) => i % 2 ? new Date(i) : new Uint8Array(i));
  const map = new Map<unknown, unknown>();
  const error = new Error("loop");
  const root = { many, again: [...many], map, set: new Set<unknown>(), error };
  map.set(map, root);
  root.set.add(root.set);
  error.cause = error;
  assertArrives(root);
});

test("dates, regular expressions, maps and sets arrive", () => {
  assertArrives(new Date(0), new Date(NaN), new Date(8.64e15), /a\/b/giu, Object.assign(/x/y, { lastIndex: 3 }));
  assertArrives(new Map(), new Map<unknown, unknown>([[{}, 1], [NaN, undefined]]), new Set([3, "3", [3]]));
});

test("every view arrives as its class, with only its own bytes", () => {
  const { buffer } = Uint8Array.from({ length: 9000 }, (_, i) => i);
  const classes = [
    ...[DataView, Uint8Array, Int8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
    ...[Float16Array, Float32Array, Float64Array, BigInt64Array, BigUint64Array],
  ] as (new (buffer: ArrayBuffer, offset: number, length: number) => ArrayBufferView)[];
  for (const length of [0, 3, 1023, 1024, 1025]) {
    for (const view of [Buffer.from(buffer, 1, length), ...classes.map((View) => new View(buffer, 8, length))]) {
      assertArrives(view);
      assertEquals(send(view).buffer.byteLength, view.byteLength);
    }
    assertArrives(buffer.slice(0, length));
  }
  assertArrives([new Uint8Array(buffer, 1), "é".repeat(1025), 1, buffer, "x".repeat(1027)]);
});

test("shared memory stays shared, and is listed once", () => {
  const [first, second] = [new SharedArrayBuffer(64), new SharedArrayBuffer(8)];
  const value = [new Int32Array(first, 8, 2), second, first, Buffer.from(first, 9, 1), new DataView(first, 3)] as const;
  assertEquals(encode(value).attachments.map((buffer) => ([first, second] as unknown[]).indexOf(buffer)), [0, 1]);
  const [ints, secondCopy, firstCopy, buffer, data] = send(value);
  assert(firstCopy === first && secondCopy === second && ints.buffer === first && data.buffer === first);
  assertEquals([ints.byteOffset, ints.length, data.byteOffset, data.byteLength], [8, 2, 3, 61]);
  assert(Buffer.isBuffer(buffer));
  buffer[0] = 1;
  assertEquals(value[0][0], 256);
  assertEquals(encode({}).attachments.length, 0);
});

test("errors keep their class, stack, fields and causes", () => {
  const classes = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
  assertArrives(...classes.map((Class) => new Class("failed")), new AggregateError([new Error("one"), 2], "all"));
  assertArrives(Object.assign(new Error("outer", { cause: new TypeError("inner") }), { code: "E_X", name: "Own" }));
});

test("an error of a subclass arrives as the nearest built-in class, under its name", () => {
  class QuotaError extends RangeError {
    limit = 3;
    override get name(): string {
      return "QuotaError";
    }
  }
  const original = Object.defineProperty(new QuotaError("full"), "toString", { value: () => "a method" });
  const error = send(original);
  assertStrictEquals(Object.getPrototypeOf(error), RangeError.prototype);
  assertEquals([error.name, error.message, error.stack], ["QuotaError", "full", original.stack]);
  assertEquals(Object.entries(error), [["limit", 3]]);
});

test("a DOMException keeps its name and code", () => {
  const original = new DOMException("stop", "AbortError");
  for (const error of [send(original), sendThrown(original)]) {
    assertInstanceOf(error, DOMException);
    assertEquals([error.name, error.message, error.code, error.stack], ["AbortError", "stop", 20, original.stack]);
  }
});

test("a getter may encode, or change what is being encoded", () => {
  const map = new Map<string, unknown>();
  const value: Record<string, unknown> = {
    before: "a",
    get inner() {
      delete value.doomed;
      map.set("late", 1);
      return copy({ before: [1, 2] });
    },
    doomed: 1,
    after: "z",
  };
  map.set("value", value);
  assertSame(
    send(map),
    new Map([["value", { before: "a", inner: { before: [1, 2] }, doomed: undefined, after: "z" }]]),
  );
});

test("a message can be written twice", () => {
  const encoded = encode({ short: "a", long: new Uint8Array(5000).fill(7) });
  assertEquals(hex(bytesOf(encoded)), hex(bytesOf(encoded)));
});

test("any copyable value arrives unchanged", SLOW, () => {
  fc.assert(fc.property(anyValue(), (value) => assertArrives(value, [value, value])), { seed: SEED, numRuns: 1000 });
});

function anyValue(): fc.Arbitrary<unknown> {
  const codeUnit = fc.nat(0xffff).map((unit) => String.fromCharCode(unit));
  const text = fc.oneof(fc.string(), fc.string({ unit: codeUnit }), fc.string().map((part) => part.repeat(150)));
  const error = text.map((message) => new TypeError(message));
  return fc.anything({
    key: fc.oneof(text, fc.nat().map(String)),
    values: [text, error, fc.double(), fc.integer(), fc.boolean(), fc.constantFrom(null, undefined, /a+/g)],
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withNullPrototype: true,
    withSparseArray: true,
    withTypedArray: true,
  });
}

// What is refused

test("a CopyError says what, where and what to do", () => {
  const error = assertRefused({ items: [0, 1, 2, { onDone() {} }] }, "a function", ".items[3].onDone");
  assertInstanceOf(error, TypeError);
  assertEquals(error.name, "CopyError");
  assertStringIncludes(error.message, "a function at message.items[3].onDone cannot be copied to another thread: send");
  assertArrives({ items: [] });
});

test("each uncopyable kind is named", () => {
  assertRefused(Symbol(), "a symbol", "");
  assertRefused(new Socket(), "an instance of Socket", "");
  assertRefused(new class Registry extends Map {}(), "an instance of Registry", "");
  assertRefused(new class List extends Array {}(), "an instance of List", "");
  assertRefused(new class Pixels extends Uint8Array {}(), "an instance of Pixels", "");
  assertRefused(new class {}(), "an instance of an anonymous class", "");
  assertRefused(new WeakMap(), "an instance of WeakMap", "");
  assertRefused(Object(Symbol()), "an instance of Symbol", "");
  assertRefused(Object.create({}), "an object with a custom prototype", "");
  assertRefused(Promise.resolve(), "a promise", "");
});

test("a path leads through every kind of container", () => {
  const bad = Symbol();
  assertRefused({ "a b": withHoles(9, { 7: bad }) }, "a symbol", '["a b"][7]');
  assertRefused(new Map([["key", new Set([1, bad])]]), "a symbol", '.get("key").values()[1]');
  assertRefused(new Map([[{}, new Map([[bad, 1]])]]), "a symbol", ".values()[0].keys()[0]");
  assertRefused(new Error("", { cause: { bad } }), "a symbol", ".cause.bad");
});

test("a detached buffer is refused, even if a getter detaches it later", () => {
  const buffer = new ArrayBuffer(2048);
  const views = [new Uint8Array(buffer), new DataView(buffer)];
  const detaching = Object.defineProperty({ buffer }, "then", { get: () => buffer.transfer(), enumerable: true });
  assertRefused(detaching, "a detached buffer", "");
  for (const value of [buffer, ...views]) assertRefused({ value }, "a detached buffer", ".value");
});

test("what a getter throws becomes the cause", () => {
  for (const thrown of [new Error("no"), undefined, revokedProxy()]) {
    assert(assertRefused([throwing(thrown)], "a value that throws when read", "[0].bad").cause === thrown);
  }
});

test("MAX_DEPTH levels arrive, and one more is refused", SLOW, () => {
  for (const wrap of WRAPS) {
    assertEquals(coreOf(copy(nest(MAX_DEPTH, wrap))), "core");
    const error = assertThrows(() => encode(nest(MAX_DEPTH + 1, wrap)), CopyError, "more than 2000 levels");
    assertLess(error.message.length, 400);
  }
});

test("more than MAX_BYTES is refused", SLOW, () => {
  const reason = "more than 1 GiB of data";
  assertRefused({ huge: new Uint8Array(MAX_BYTES) }, reason, ".huge");
  assertRefused(Array(2000).fill("x".repeat(2 ** 20)), reason, "[1023]", Dialect.version1);
  assertRefused(Array(600).fill("€".repeat(2 ** 20)), reason, "", Dialect.version1);
});

test("a message of small parts is measured before it is given much room", SLOW, () => {
  const part = "x".repeat(1000);
  assertThrows(() => encode(Array(1_100_000).fill(part)), CopyError, "more than 1 GiB");
  const tail = { last: "é".repeat(2000), bytes: new Uint8Array(2000).fill(1) };
  const [head, parts, end] = copy([tail.bytes, Array<string>(70_000).fill(part), tail] as const);
  assert(parts.length === 70_000 && parts.every((text) => text === part));
  assertSame([head, end], [tail.bytes, tail]);
});

// What is thrown

test("encodeThrown keeps all that can be copied", () => {
  const error = Object.assign(new RangeError("outer", { cause: new Error("inner") }), { seen: new Set<unknown>() });
  error.seen.add(error).add(new Map([[1n, withHoles(50, { 20: new Date(0) })]])).add(Object.create(null));
  for (const thrown of [error, "text", undefined, 42, { code: Buffer.from("x") }]) {
    assertSame(sendThrown(thrown), thrown);
  }
});

test("encodeThrown describes what cannot be copied", () => {
  const fields = { retry() {}, socket: new Socket(), list: [Symbol(), 1], proxy: revokedProxy() };
  const error = sendThrown(throwing(revokedProxy(), Object.assign(new TypeError("kept"), fields)));
  assertInstanceOf(error, TypeError);
  assertEquals(error.message, "kept");
  assertEquals<unknown>({ ...error }, {
    retry: "[a function]",
    socket: "[an instance of Socket]",
    list: ["[a symbol]", 1],
    proxy: "[a value that throws when read]",
    bad: "[a value that throws when read]",
  });
  assertEquals<unknown>(sendThrown(new Socket()), "[an instance of Socket]");
});

test("encodeThrown cuts what is too deep, too large or endless", SLOW, () => {
  for (const wrap of WRAPS) {
    assertEquals(coreOf(sendThrown(nest(MAX_DEPTH + 1, wrap))), "[a value nested too deeply to copy]");
  }
  const huge = { bytes: new Uint8Array(2 ** 25), list: Array(2 ** 20).fill(0), text: "x".repeat(2 ** 25), code: 7 };
  const error = sendThrown(Object.assign(new Error("kept"), huge));
  assertEquals([error.message, error.code], ["kept", 7]);
  assertLess(JSON.stringify({ ...error }).length, 500);

  const endless = (): object => new Proxy({ left: 0, right: 0 }, { get: endless });
  assertLess(encodeThrown(endless()).byteLength, 2 ** 25);
});

// The format

test("version 1 of the format is frozen", () => {
  const loop: unknown[] = [];
  loop.push(loop);
  const blank = (error: Error) => {
    for (const key of Object.getOwnPropertyNames(error)) Reflect.deleteProperty(error, key);
    return error;
  };
  const shared = new SharedArrayBuffer(8);
  const golden: [unknown, string][] = [
    [[undefined, null, false, true], "0a040000 01000000 01010000 01020000 01030000"],
    [-2, "02feffff"],
    [1.5, "03000000 00000000 0000f83f"],
    [-255n, "04010000 05020000 66660000"],
    ["hello", "05050000 68656c6c 6f000000"],
    ["é€!", "06030000 e900ac20 21000000"],
    [loop, "0a010000 07000000"],
    [[{ id: 1 }, { id: 2 }], "0a020000 08000000 02000000 05020000 69640000 02010000 08000000 02020000"],
    [Object.create(null), "09000000 00000000"],
    [withHoles(4, { 2: 7 }), "0b040000 0c020000 02070000 0c010000"],
    [withHoles(2 ** 24, {}), "0bffffff 00000001 0cffffff 00000001"],
    [new Map([[1, new Set([2])]]), "0d010000 02010000 0e010000 02020000"],
    [new Date(1), "0f000000 00000000 0000f03f"],
    [/a/g, "10000000 05010000 61000000 05010000 67000000 00000000 00000000"],
    [Object.assign(blank(new TypeError()), { a: 1 }), "11050000 01000000 05010000 61000000 01000000 02010000"],
    [blank(new DOMException("m", "N")), "11090000 05010000 4e000000 05010000 6d000000 00000000"],
    [Uint8Array.of(1, 2, 3).buffer, "12030000 01020300"],
    [Buffer.from([1]), "13010000 01000000 01000000"],
    [Uint16Array.of(1), "13060000 02000000 01000000"],
    [new ArrayBuffer(1025), `12010400 00000000${" 00000000".repeat(258)}`],
    ["a".repeat(1025), `05010400 00000000${" 61616161".repeat(256)} 61000000 00000000`],
    [["a".repeat(1024)], `0a010000 05000400${" 61616161".repeat(256)}`],
  ];
  for (const [value, bytes] of golden) {
    assertEquals(hex(bytesOf(encode(value))), bytes);
    assertArrives(value);
  }
  assertEquals(
    hex(bytesOf(encode([shared, new Int32Array(shared, 4)]))),
    "0a020000 14000000 15070000 00000000 00000000 00001040 00000000 00001040",
  );
});

// Untrusted bytes

test("decode refuses each malformation", () => {
  const [four, half, nan] = [[0, 0x4010_0000], [0, 0x3fe0_0000], [0, 0x7ff8_0000]];
  const malformed: Record<string, number[]> = {
    "nothing": [],
    "blank memory": [0],
    "an unknown tag": [token(22)],
    "an unknown constant": [token(1, 4)],
    "two values": [token(2), token(2)],
    "a string of 4 GiB": [token(5, 0xff_ffff), -1],
    "a buffer of 4 GiB": [token(18, 0xff_ffff), -1, 0],
    "an array of 4 billion": [token(10, 0xff_ffff), -1],
    "a map of 4 billion": [token(13, 0xff_ffff), -1],
    "a bigint that is not hexadecimal": [token(4), ...wordsOf("1 ")],
    "a forward reference": [token(10, 1), token(7, 1)],
    "an undefined shape": [token(8, 1), 0],
    "a key that is a number": [token(8), 1, token(2), token(2)],
    "a key that overruns its list": [token(8), 1, ...wordsOf("a"), token(2)],
    "holes in a dense array": [token(10, 1), token(12, 1)],
    "too many holes": [token(11, 1), token(12, 2)],
    "a bad pattern": [token(16), ...wordsOf("("), ...wordsOf(""), 0, 0],
    "an unknown error": [token(17, 10), 0],
    "an unknown view": [token(19, 14), 0],
    "part of an element": [token(19, 7), 3, 0],
    "a missing shared buffer": [token(20, 1)],
    "a view past its shared buffer": [token(21), 0, ...four, ...four],
    "a fractional offset": [token(21), 0, ...half, 0, 0],
    "an offset of NaN": [token(21), 0, ...nan, 0, 0],
    "too many levels": [...Array<number>(MAX_DEPTH + 1).fill(token(10, 1)), token(2)],
  };
  for (const [name, words] of Object.entries(malformed)) {
    assertThrows(() => decodeWords(words, [new SharedArrayBuffer(4)]), DecodeError, "Cannot decode", name);
  }
  const region = regionOf(Int32Array.of(token(2), token(2)).buffer);
  for (const [offset, length] of [[1, 4], [0, 5], [8, 4], [-4, 4], [0, NaN]]) {
    assertThrows(() => decode(region, offset, length), DecodeError);
  }
});

test("decode reads nothing past the end of a message", () => {
  const bytes = bytesOf(encode({ list: [1.5, "text", 2n], map: new Map([[/a/, new Uint8Array(1030)]]) }));
  for (let length = 0; length < bytes.length; length += 4) {
    assertThrows(() => decode(regionOf(bytes.buffer), OFFSET, length), DecodeError);
  }
});

// Believing either message would take more memory than any machine gives a test.
test("small input cannot make decode allocate much", () => {
  const promising = [...Array<number>(MAX_DEPTH).fill(token(10, 900_000)), ...Array<number>(900_000).fill(token(2))];
  const hollow = Array<number[]>(5000).fill([token(11, 16_000_000), token(12, 16_000_000)]).flat();
  assertThrows(() => decodeWords(promising), DecodeError);
  assertNotStrictEquals(decodeWords([token(10, 5000), ...hollow]), undefined);
});

test("decode answers damaged messages with a value or a DecodeError", SLOW, () => {
  const prototypeKeys = Reflect.ownKeys(Object.prototype);
  const shared = [new SharedArrayBuffer(16)];
  const plausible = fc.tuple(fc.nat(22), fc.oneof(fc.nat(14), fc.constant(0xff_ffff))).map((parts) => token(...parts));
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.array(fc.oneof(plausible, fc.integer()), { maxLength: 2 }));
  const damage = fc.array(fc.array(edit, { minLength: 1, maxLength: 3 }), { minLength: 20, maxLength: 20 });
  const property = fc.property(anyValue(), damage, (value, attempts) => {
    const sound = wordsOf(value);
    for (const edits of attempts) {
      const words = [...sound];
      for (const [at, removed, added] of edits) words.splice(at % (words.length + 1), removed, ...added);
      try {
        decodeWords(words, shared);
      } catch (error) {
        assertInstanceOf(error, DecodeError);
        assertFalse(error.cause instanceof TypeError, "The decoder tripped instead of checking");
      }
    }
    assertSame(decodeWords(sound), value); // The damage did not poison the cache of shapes.
  });
  fc.assert(property, { seed: SEED, numRuns: 1000 });
  assertEquals(Reflect.ownKeys(Object.prototype), prototypeKeys);
});
