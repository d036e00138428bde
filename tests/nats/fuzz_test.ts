/** Damages sound messages at random. `MILLRACE_FUZZ_SEED` and `MILLRACE_FUZZ_RUNS` explore further. */

import { Buffer } from "node:buffer";
import process from "node:process";
import { it } from "node:test";
import { assertEquals, assertGreater, fail } from "@std/assert";
import { Kind, seal, unseal } from "../../src/nats/envelope.ts";
import { RemoteError } from "../../src/nats/errors.ts";
import { samples } from "./samples.ts";

const SEED = Number(process.env.MILLRACE_FUZZ_SEED ?? 1);
const ROUNDS = Number(process.env.MILLRACE_FUZZ_RUNS ?? 20_000);
const LIMIT = 2 ** 20;
const HEADER_WORDS = 4;

/** Counts and lengths at which a decoder is most likely to believe a lie. */
const EXTREMES = [0, 1, 1023, 1024, 0xff_fffe, 0xff_ffff, 0x7fff_ffff, 0x8000_0000, 0xffff_ffff];

let state = Math.imul(SEED, 0x9e37_79b1) || 1;

function below(bound: number): number {
  state ^= state << 13;
  state ^= state >>> 17;
  state ^= state << 5;
  return (state >>> 0) % bound;
}

const pick = <T>(items: readonly T[]): T => items[below(items.length)];

function corpus(): number[][] {
  // Each runtime gives an error other fields, and a seed must mean the same everywhere.
  const error = new RangeError();
  for (const key of Object.getOwnPropertyNames(error)) Reflect.deleteProperty(error, key);
  Object.assign(error, { message: "Too far", cause: [error] });
  return [...Object.values(samples()), samples(), error]
    .map((value) => [...new Uint32Array(seal("send", { kind: Kind.REQUEST, value }, LIMIT).buffer)]);
}

function damage(seeds: readonly number[][]): Uint8Array {
  const words = [...pick(seeds)];
  for (let left = 1 + below(3); left > 0; left--) {
    const at = HEADER_WORDS + below(Math.max(1, words.length - HEADER_WORDS));
    pick<() => unknown>([
      () => words[at] ^= 1 << below(32),
      () => words[at] = pick(EXTREMES),
      () => words[at] = words[at] & 0xff | pick(EXTREMES) << 8,
      () => words[at] = below(24) | below(8) << 8,
      () => words.splice(at, 0, below(24) | 0xff_ffff << 8, pick(EXTREMES)),
      () => words.splice(at, below(4)),
      () => words.splice(at, 1, ...pick(seeds).slice(HEADER_WORDS)),
    ])();
  }
  // Mostly the header is put right, or few messages would get past it.
  words[2] = (words.length - HEADER_WORDS) * 4;
  const bytes = new Uint8Array(Uint32Array.from(words).buffer);
  if (below(10) === 0) bytes[below(HEADER_WORDS * 4)] = below(256);
  return below(20) === 0 ? bytes.subarray(0, below(bytes.length)) : bytes;
}

/** Bun would otherwise allow five seconds. */
const PATIENT = { timeout: 600_000 };

it(`unseal gives a sendable value or a RemoteError for ${ROUNDS} damaged messages, from seed ${SEED}`, PATIENT, () => {
  const seeds = corpus();
  const prototypeKeys = Reflect.ownKeys(Object.prototype);
  let accepted = 0;
  const problems = new Set<string>();
  for (let round = 0; round < ROUNDS; round++) {
    const bytes = damage(seeds);
    try {
      // A value that outgrows its bytes was built on a count that the decoder should not have believed.
      seal("send", unseal("read", bytes, [Kind.REQUEST], LIMIT), 4 * bytes.length + 64);
      accepted++;
    } catch (error) {
      if (error instanceof RemoteError && error.code === "unreadable") problems.add(error.message.replace(/\d+/g, ""));
      else fail(`Round ${round} threw ${error} for ${Buffer.from(bytes).toString("hex")}`);
    }
  }
  assertEquals(Reflect.ownKeys(Object.prototype), prototypeKeys);
  assertGreater(accepted, ROUNDS / 50, "Too few messages survived to say anything of the values");
  assertGreater(problems.size, 15, "The damage reached too few of the decoder's checks");
});
