/** Bytes that release 161954e wrote, which every later one must read, and write alike. */

import { readFileSync } from "node:fs";
import { Buffer } from "node:buffer";
import { createSecretKey } from "node:crypto";
import { test } from "node:test";
import { assertEquals, assertThrows } from "@std/assert";
import { Dialect } from "../../src/memory/codec/mod.ts";
import { Kind, seal, unseal } from "../../src/nats/envelope.ts";
import { assertSame } from "../memory/likeness.ts";
import { assertIsSampleError, bulkSamples, samples } from "./samples.ts";

function fixture(name: string): Uint8Array {
  return readFileSync(new URL(`version1/${name}.bin`, import.meta.url));
}

const write = (value: unknown, newest?: Dialect): Uint8Array =>
  seal("write", { kind: Kind.REQUEST, value }, Infinity, newest);
const read = (bytes: Uint8Array): unknown => unseal("read", bytes, Object.values(Kind), Infinity).value;

for (const [name, make] of Object.entries({ samples, bulk: bulkSamples })) {
  test(`the ${name} of version 1 are read, and written byte for byte`, () => {
    assertSame(read(fixture(name)), make());
    assertEquals(Buffer.compare(write(make()), fixture(name)), 0);
  });
}

test("an error of version 1 is read", () => {
  assertIsSampleError(read(fixture("thrown")));
});

test("only a value that version 1 lacks is sent in version 2, and never to a caller that cannot read it", () => {
  for (const value of [new URL("file:///a"), Object(1), /a/.exec("a")]) {
    assertEquals(write([value])[4], 2);
    assertSame(read(write([value])), [value]);
  }
  assertThrows(() => write(new URL("file:///a"), Dialect.version1), Error, "upgrade @millrace/flow on the caller");
  assertEquals(write(/a/.exec("a"), Dialect.version1), write(["a"]));
});

test("a value that cannot leave the process is named", () => {
  assertThrows(() => write({ files: [new Blob(["a"])] }), Error, "Blob at message.files[0] cannot leave this process");
  assertThrows(() => write(createSecretKey("secret", "utf8")), Error, "cannot leave this process");
});
