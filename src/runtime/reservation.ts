/**
 * Reserves the heap's address space without committing memory.
 *
 * V8 leaves a large buffer's pages untouched, and its collector ignores the buffer. Bun counts it as live heap, and
 * then lets each thread make as much garbage again between collections. So on Bun the heap is a WebAssembly memory that
 * grows in place on demand: unlike a growable `SharedArrayBuffer`, its views are as fast as any.
 */

import { isBun } from "./host.ts";

interface WasmMemory {
  readonly buffer: SharedArrayBuffer;
  grow(pages: number): number;
}

/** The heap's memory. It can be posted to another thread, unless it is a plain `ArrayBuffer`. */
export type Reservation = ArrayBufferLike | { readonly memory: WasmMemory; readonly mostPages: number };

const PAGE_BYTES = 65_536;
/** 4 MiB, which is enough for most bounded graphs. Every thread counts it twice. */
const FIRST_PAGES = 64;

const { WebAssembly } = globalThis as unknown as {
  WebAssembly?: { Memory: new (limits: { initial: number; maximum: number; shared: true }) => WasmMemory };
};

export function reserveHeap(bytes: number, shared: boolean): Reservation {
  const mostPages = Math.ceil(bytes / PAGE_BYTES);
  if (isBun && WebAssembly && mostPages > FIRST_PAGES) {
    return { memory: new WebAssembly.Memory({ initial: FIRST_PAGES, maximum: mostPages, shared: true }), mostPages };
  }
  return shared ? new SharedArrayBuffer(bytes) : new ArrayBuffer(bytes);
}

/**
 * Returns a buffer over at least the first `bytes`, and over all that any thread has asked for. Earlier buffers stay
 * valid.
 */
export function bufferOf(reservation: Reservation, bytes = 0): ArrayBufferLike {
  if (!("memory" in reservation)) return reservation;
  const { memory, mostPages } = reservation;
  const pages = memory.grow(0);
  const needed = Math.ceil(bytes / PAGE_BYTES);
  if (needed > pages) memory.grow(Math.min(mostPages, Math.max(needed, 2 * pages)) - pages);
  return memory.buffer;
}
