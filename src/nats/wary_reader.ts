/**
 * A limit on size does not bound the time that decoding takes. Keys chosen to collide make a `Map` or `Set` quadratic,
 * and a pattern can cost the engine a third of a millisecond for each byte.
 */

import { malformed, Reader, type Region, Tag } from "../memory/codec/mod.ts";
import { builtin, now } from "../runtime/host.ts";

/** Many times what ordinary values need. */
const BASE_MS = 1000;
const MS_PER_MIB = 250;

const TOKENS_PER_LOOK = 64;

/** Asking for CPU time is a system call, which most messages are read too soon to need. */
const QUICK_MS = 20;

/** No deadline can interrupt the parsing of one pattern. Only the flags `u` and `v` bring in Unicode's large sets. */
const MAX_PATTERN = 16_384;
const MAX_UNICODE_PATTERN = 2048;

const process = builtin<{ cpuUsage(): { user: number; system: number } }>("process");

function cpuMs(): number {
  const usage = process?.cpuUsage();
  return usage ? (usage.user + usage.system) / 1000 : now();
}

/** Reads a whole region, and gives up when that takes too long. */
export class WaryReader extends Reader {
  readonly #allowedMs: number;
  readonly #started = now();
  #cpuStarted: number | undefined;
  #tokens = 0;

  constructor(region: Region) {
    super(region, 0, region.bytes.length);
    this.#allowedMs = Math.round(BASE_MS + MS_PER_MIB * region.bytes.length / 2 ** 20);
  }

  override token(): number {
    if (++this.#tokens % TOKENS_PER_LOOK === 0) this.#lookAtClock();
    const token = super.token();
    if ((token & 0xff) >= Tag.PLATFORM_OBJECT) throw malformed(`no value starts with tag ${token & 0xff}`);
    return token;
  }

  override pattern(source: string, flags: string): RegExp {
    const most = /[uv]/.test(flags) ? MAX_UNICODE_PATTERN : MAX_PATTERN;
    if (source.length > most) throw malformed(`it has a RegExp of more than ${most} characters`);
    this.#lookAtClock();
    return super.pattern(source, flags);
  }

  /** Both clocks must agree: one runs on while the process is starved or paused, and the other counts every thread. */
  #lookAtClock(): void {
    const elapsed = now() - this.#started;
    if (elapsed < QUICK_MS) return;
    this.#cpuStarted ??= cpuMs();
    if (elapsed > this.#allowedMs && cpuMs() - this.#cpuStarted > this.#allowedMs) {
      throw malformed(`it takes more than ${this.#allowedMs} ms to read`);
    }
  }
}
