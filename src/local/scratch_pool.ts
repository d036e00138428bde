import type { ModuleMeta } from "../modules/records.ts";
import { define } from "../modules/registry.ts";

/** The sole use of one scratch value, until it is released. */
export interface Scratch<T> extends Disposable {
  /** As its last user left it. */
  readonly value: T;
  /** Gives it back. A second call does nothing. */
  release(): void;
}

/** Scratch values for one thread's async bodies. Each thread has its own values. */
export interface ScratchPool<T> {
  /** A value that nothing else on this thread is using, made if there is none. */
  acquire(): Scratch<T>;
}

/**
 * Defines scratch space that may be held across an `await`, where one thread interleaves bodies and a thread-local
 * would be shared between them. Call it unconditionally at the top level of a module.
 *
 * @example
 * ```ts
 * import { scratchPool } from "@millrace/flow";
 *
 * const buffers = scratchPool(import.meta, () => new Uint8Array(65536));
 * using scratch = buffers.acquire();
 * scratch.value.fill(0);
 * ```
 */
export function scratchPool<T>(meta: ModuleMeta, create: () => T): ScratchPool<T> {
  const idle: T[] = [];
  const pool: ScratchPool<T> = {
    acquire() {
      const value = idle.length > 0 ? idle.pop() as T : create();
      let isHeld = true;
      const release = (): void => {
        if (isHeld) idle.push(value);
        isHeld = false;
      };
      return { value, release, [Symbol.dispose]: release };
    },
  };
  define("scratchPool", scratchPool, meta, create, pool);
  return pool;
}
