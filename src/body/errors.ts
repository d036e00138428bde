/** The errors that callers catch, and the wording of a few others. */

import { CopyError } from "../memory/codec/mod.ts";
import { HeapFullError } from "../memory/heap.ts";
import type { SourceLocation } from "../runtime/callers.ts";
import { textOf } from "../runtime/describe.ts";

/**
 * A message failed in a node. `cause` is what the body threw, with its name, fields and stack. From a threaded body, an
 * error of your own class arrives as the built-in class that it extends.
 */
export class NodeError<Input = unknown> extends Error {
  /** Always `"NodeError"`. */
  override readonly name: string = "NodeError";
  /** The node's name. */
  readonly node: string;
  /** The message that failed, if the failure belongs to one. */
  declare readonly input: Input;

  /** Wraps `cause`, which happened in the node named `node`. */
  constructor(node: string, cause: unknown, input?: Input) {
    super(`Node "${node}" failed: ${textOf(cause)}`, { cause });
    this.node = node;
    // Not enumerable, so that logging the error does not log the user's data.
    Object.defineProperty(this, "input", { value: input });
  }
}

/** A body's own name, if it has one, and where it was defined or given to its node. */
export interface BodySource {
  readonly name: string;
  readonly location: SourceLocation | undefined;
}

/** Adds the body's name and source location to an error's message, for a node that has no telling name. */
export function withBody<Failure extends Error>(error: Failure, { name, location }: BodySource): Failure {
  const words = [name === "" ? "its body" : `its body ${name}`, location?.()].filter(Boolean);
  if (words.length > 1 || name !== "") reword(error, `${error.message} (in ${words.join(", at ")})`);
  return error;
}

/** Changes an error's message, and its stack with it, if the error allows that. */
export function reword(error: Error, message: string): void {
  const { message: old, stack } = error;
  const set = (key: string, value: string): boolean =>
    Reflect.defineProperty(error, key, { value, writable: true, configurable: true });
  if (set("message", message) && typeof stack === "string" && old !== "") {
    set(
      "stack",
      stack.replace(old, () => message),
    );
  }
}

/** A node would not take a message: it is full and the caller would not wait, or no wait could help. */
export class RefusedError extends Error {
  /** Always `"RefusedError"`. */
  override readonly name: string = "RefusedError";
  /** The node's name. */
  readonly node: string;

  /** Creates the error for the node named `node`. */
  constructor(node: string) {
    super(`Node "${node}" refused the message`);
    this.node = node;
  }
}

export function cancelledError(graph: string): Error {
  return new DOMException(`Graph "${graph}" was cancelled`, "AbortError");
}

export function timeoutError(ms: number): Error {
  return new DOMException(`The body did not finish within its timeout of ${ms} ms`, "TimeoutError");
}

/** Wraps a failure to store a value in an error that names `action`. Returns any other error unchanged. */
export function storeError(action: string, error: unknown): unknown {
  if (error instanceof HeapFullError) return new RangeError(`Cannot ${action}. ${error.message}`, { cause: error });
  return error instanceof CopyError ? new TypeError(`Cannot ${action}: ${error.message}`, { cause: error }) : error;
}
