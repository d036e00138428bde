/** Unbuffered output for pool threads. */

import { builtin, hostProcess, isDeno } from "./host.ts";

type Done = (error?: Error | null) => void;

interface Stream {
  write(chunk: string | Uint8Array, encoding?: string | Done, done?: Done): boolean;
}

interface Fs {
  writeSync(descriptor: number, bytes: Uint8Array, offset: number): number;
}

interface Buffers {
  Buffer: { from(text: string, encoding?: string): Uint8Array };
}

const FULL_PIPE_PAUSE_MS = 1;

/**
 * Node and Bun relay a worker's output through the main thread, a line per acknowledgement, so it is lost when the
 * worker blocks or the process exits. Writing straight to the descriptors leaves nothing to lose. Deno does so already.
 */
export function writeOutputDirectly(): void {
  if (isDeno) return;
  const { stdout, stderr } = hostProcess as unknown as Record<"stdout" | "stderr", Stream>;
  redirect(stdout, 1);
  redirect(stderr, 2);
}

function redirect(stream: Stream, descriptor: number): void {
  const { Buffer } = builtin<Buffers>("buffer")!;
  stream.write = (chunk, encoding, done) => {
    if (typeof encoding === "function") [encoding, done] = [undefined, encoding];
    writeAll(descriptor, typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk);
    if (done) queueMicrotask(done);
    return true;
  };
}

function writeAll(descriptor: number, bytes: Uint8Array): void {
  const fs = builtin<Fs>("fs")!;
  for (let written = 0; written < bytes.length;) {
    try {
      written += fs.writeSync(descriptor, bytes, written);
    } catch (error) {
      // Output to a closed pipe is dropped. A full pipe is non-blocking and has nothing to wait on, so pause and retry.
      if ((error as { code?: string }).code !== "EAGAIN") return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_PAUSE_MS);
    }
  }
}
