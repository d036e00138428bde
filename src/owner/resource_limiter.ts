/** The owner's side of a resource limiter. It has a record in shared memory for as long as any node uses it. */

import { lenders } from "../body/handles.ts";
import { addNeed, freeClient, Handle, handleAt, newClient, newLimiter, onLimiterFreed } from "../engine/grants.ts";
import { CopyError } from "../memory/codec/mod.ts";
import { Share } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { prepare, store } from "../memory/values.ts";
import { invalid } from "../runtime/describe.ts";

const records = new Map<object, Address>();

onLimiterFreed((record) => {
  records.delete(lenders.get(record)!);
  lenders.delete(record);
});

onAttach(() => {
  records.clear();
  lenders.clear();
});

/**
 * Owns interchangeable handles, and lends each to one body at a time. It belongs to no graph, and several may share it.
 */
export class ResourceLimiter<out Handle> {
  /** What it lends. */
  readonly handles: readonly Handle[];

  /** Takes at least one handle. */
  constructor(handles: Iterable<Handle>) {
    const action = "create a resource limiter";
    if (typeof handles !== "object" || typeof handles?.[Symbol.iterator] !== "function") {
      throw invalid(action, "its handles", "an array or another iterable", handles);
    }
    this.handles = Object.freeze([...handles]);
    if (this.handles.length === 0) throw new RangeError(`Cannot ${action} with no handles: give it at least one`);
  }
}

export function checkLimiters(action: string, list: unknown): asserts list is ResourceLimiter<unknown>[] {
  if (!Array.isArray(list) || list.length === 0) throw invalid(action, "limiters", "an array of at least one", list);
  list.forEach((limiter, index) => {
    if (!(limiter instanceof ResourceLimiter)) {
      throw invalid(action, `limiters[${index}]`, "a ResourceLimiter", limiter);
    }
    if (list.indexOf(limiter) === index) return;
    throw new RangeError(
      `Cannot ${action} as limiters[${index}] is listed twice: a body gets one handle of each limiter`,
    );
  });
}

/** Makes and returns the client record through which a node requests handles from the limiters in `list`. */
export function openClient(action: string, list: readonly ResourceLimiter<unknown>[], threaded: boolean): Address {
  const client = locked(() => newClient(list.length));
  try {
    list.forEach((limiter, index) => {
      locked(() => addNeed(client, recordOf(limiter)));
      if (threaded) {
        storeCopies(`${action} as a threaded body cannot receive the handles of limiters[${index}]`, limiter);
      }
    });
  } catch (error) {
    locked(() => freeClient(client));
    throw error;
  }
  return client;
}

function recordOf(limiter: ResourceLimiter<unknown>): Address {
  if (!records.has(limiter)) {
    const record = newLimiter(limiter.handles.length);
    records.set(limiter, record);
    lenders.set(record, limiter);
  }
  return records.get(limiter)!;
}

/** Copies each handle into the heap, once, for threaded bodies to read. */
function storeCopies(action: string, limiter: ResourceLimiter<unknown>): void {
  limiter.handles.forEach((value, index) => {
    try {
      Handle.copy[handleAt(records.get(limiter)!, index)] ||= store(value, prepare(value, true), Share.input);
    } catch (cause) {
      if (!(cause instanceof CopyError)) throw cause;
      const remedy = "Use a closure body, or lend a name and open it in a threadLocal";
      throw new TypeError(`Cannot ${action}: handle ${index}${cause.path} is ${cause.reason}. ${remedy}`, { cause });
    }
  });
}
