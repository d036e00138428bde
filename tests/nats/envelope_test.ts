import { Buffer } from "node:buffer";
import process from "node:process";
import { describe, it } from "node:test";
import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import { MIN_BYTES, refusal, sealAnswer, unsealAnswer } from "../../src/nats/answers.ts";
import { Kind, type Letter, seal, unseal } from "../../src/nats/envelope.ts";
import { RemoteError } from "../../src/nats/errors.ts";
import { Subjects, ticketOf } from "../../src/nats/subjects.ts";
import { samples } from "./samples.ts";

const LIMIT = 2 ** 23;
const KINDS = Object.values(Kind);

const request = (value: unknown): Uint8Array => seal("send", { kind: Kind.REQUEST, value }, LIMIT);
const read = (bytes: Uint8Array): Letter => unseal("read", bytes, KINDS, LIMIT);

function assertUnreadable(run: () => unknown, pattern: RegExp): void {
  const { code, message } = assertThrows(run, RemoteError);
  assertMatch(message, pattern);
  assertEquals(code, "unreadable");
}

describe("version 1 of the envelope", () => {
  // Streams keep these bytes across upgrades. Never change them: add a version.
  const golden: [Letter, string][] = [
    [{ kind: Kind.REQUEST, value: "mill" }, "4d4c5243 0100 0100 08000000 00000000 05040000 6d696c6c"],
    [{ kind: Kind.RESULT, value: 4 }, "4d4c5243 0100 0200 04000000 00000000 02040000"],
    [{ kind: Kind.THROWN, value: "no" }, "4d4c5243 0100 0300 08000000 00000000 05020000 6e6f0000"],
    [
      refusal({ code: "abandoned", message: "why" }),
      "4d4c5243 0100 0400 34000000 00000000 08000000 05000000 05040000 636f6465 05070000 6d657373 61676500" +
      "05090000 6162616e 646f6e65 64000000 05030000 77687900",
    ],
  ];
  for (const [letter, spaced] of golden) {
    it(`writes and reads the pinned bytes of kind ${letter.kind}`, () => {
      const hex = spaced.replaceAll(" ", "");
      assertEquals(Buffer.from(seal("send", letter, LIMIT)).toString("hex"), hex);
      assertEquals(read(Buffer.from(hex, "hex")), letter);
    });
  }

  it("keeps its names on the broker", () => {
    const subjects = new Subjects("test", "resize");
    assertEquals(
      [subjects.stream, subjects.consumer, subjects.ping, subjects.request("me.1"), subjects.answer("me.1")],
      [
        "millrace_resize",
        "servers",
        "millrace.resize.ping",
        "millrace.resize.request.me.1",
        "millrace.resize.answer.me.1",
      ],
    );
    assertEquals(ticketOf(subjects.request("me.1")), "me.1");
    for (const bad of ["me", "me.1.2", "me.*", "me.>", `me.${"1".repeat(65)}`]) {
      assertEquals(ticketOf(subjects.request(bad)), undefined);
    }
  });

  it("ignores the reserved word", () => {
    assertEquals(read(request(1).fill(0xff, 12, 16)).value, 1);
  });
});

describe("unseal", () => {
  it("reads every kind of value from any offset", () => {
    const bytes = request(samples());
    for (const offset of [0, 1, 2, 3]) {
      const shifted = new Uint8Array(offset + bytes.length + 5);
      shifted.set(bytes, offset);
      assertEquals(read(shifted.subarray(offset, -5)).value, samples());
    }
  });

  it("names an unknown version, whatever follows it", () => {
    assertUnreadable(() => read(request(1).with(4, 0)), /version 0 .* only up to version 2/);
    assertUnreadable(() => read(request(1).with(5, 1).subarray(0, 6)), /version 257 .* upgrade/);
  });

  it("refuses every truncation, trailing bytes, a wrong kind and an oversized message", () => {
    const bytes = request({ words: ["mill", "race"] });
    for (let length = 0; length < bytes.length; length++) {
      assertUnreadable(() => read(bytes.subarray(0, length)), /wire format|whole words/);
    }
    assertUnreadable(() => read(Uint8Array.of(...bytes, 0, 0, 0, 0)), /whole words/);
    assertUnreadable(() => unseal("read", bytes, [Kind.RESULT], LIMIT), /kind 1/);
    assertUnreadable(() => unseal("read", bytes, KINDS, bytes.length - 1), /maxBytes/);
  });

  it("refuses a reference to shared memory", () => {
    assertUnreadable(() => read(request(0).with(16, 20)), /shared buffer/);
  });

  it("refuses a pattern that is too long to parse in good time", () => {
    for (const [flags, most] of [["i", 16_384], ["u", 2048], ["v", 2048]] as const) {
      const longest = new RegExp("a".repeat(most), flags);
      assertEquals(read(request(longest)).value, longest);
      assertUnreadable(() => read(request(new RegExp("a".repeat(most + 1), flags))), new RegExp(`than ${most} char`));
    }
  });

  it("gives up on a value that takes too much time, but not while the process is merely starved", () => {
    const values = [new Set(Array.from({ length: 1000 }, (_, n) => BigInt(n) << 64n)), [/a/, /b/, /c/, /d/, /e/]];
    const [{ now }, { cpuUsage }] = [performance, process];
    let time = 0;
    performance.now = () => time += 400;
    try {
      process.cpuUsage = () => ({ user: 0, system: 0 });
      for (const value of values) assertEquals(read(request(value)).value, value);
      process.cpuUsage = () => ({ user: time * 1000, system: 0 });
      for (const value of values) assertUnreadable(() => read(request(value)), /takes more than 10\d\d ms/);
    } finally {
      performance.now = now;
      process.cpuUsage = cpuUsage;
    }
  });
});

describe("answers", () => {
  it("turn what cannot be sent into a refusal that fits the least limit", () => {
    const bytes = sealAnswer("s".repeat(64), { kind: Kind.THROWN, value: new Error("水".repeat(5000)) }, MIN_BYTES);
    assert(bytes.length <= MIN_BYTES);
    const { code, message } = assertThrows(() => unsealAnswer("s", bytes, MIN_BYTES), RemoteError);
    assertEquals(code, "unsendable");
    assertMatch(message, /It threw: 水/);
  });

  it("refuse a refusal of the wrong shape", () => {
    for (const value of [null, "no", { code: "new", message: "" }, { code: "abandoned", message: 1 }]) {
      assertUnreadable(
        () => unsealAnswer("s", seal("send", { kind: Kind.REFUSAL, value }, LIMIT), LIMIT),
        /known code/,
      );
    }
  });
});
