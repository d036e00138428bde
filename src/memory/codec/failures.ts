/**
 * How the codec fails, and how it words what it refused and where.
 *
 * @module
 */

import { MAX_BYTES, MAX_DEPTH } from "./format.ts";

const SEND_DATA = "send plain data instead, and rebuild the rest where it is used";
const MAX_PATH_SHOWN = 200;

/** A message holds something that cannot be copied to another thread. */
export class CopyError extends TypeError {
  override readonly name: string = "CopyError";
  /** Where it is in the message, such as `.items[3].onDone`. Empty for the message itself. */
  readonly path: string;
  /** What it is, such as "a function" or "an instance of Socket". */
  readonly reason: string;
  /** What to do instead. */
  readonly remedy: string;

  /** Builds the error's message from the reason, path and remedy. */
  constructor(reason: string, path: string, remedy: string = SEND_DATA, options?: ErrorOptions) {
    const half = MAX_PATH_SHOWN / 2;
    const shown = path.length > MAX_PATH_SHOWN ? `${path.slice(0, half)}…${path.slice(-half)}` : path;
    super(`${reason} at message${shown} cannot be copied to another thread: ${remedy}`, options);
    this.path = path;
    this.reason = reason;
    this.remedy = remedy;
  }
}

/** Bytes are not a well-formed message. */
export class DecodeError extends Error {
  override readonly name: string = "DecodeError";
}

/** Makes the error for a message in which `problem` was found. */
export function malformed(problem: string, options?: ErrorOptions): DecodeError {
  return new DecodeError(`Cannot decode the message as ${problem}`, options);
}

/**
 * What the encoder throws internally, and turns into a `CopyError`. Each container adds to the path as the stack
 * unwinds, so a valid message pays nothing for paths.
 */
export class Refusal {
  readonly reason: string;
  readonly #remedy: string;
  readonly #options: ErrorOptions | undefined;
  #path = "";

  constructor(reason: string, remedy: string = SEND_DATA, options?: ErrorOptions) {
    this.reason = reason;
    this.#remedy = remedy;
    this.#options = options;
  }

  /** Returns `thrown` if it is a refusal. Anything else came from a getter or a proxy, and is wrapped as the cause. */
  static from(thrown: unknown): Refusal {
    // Not `instanceof`, which would run the traps of a thrown proxy.
    if (typeof thrown === "object" && thrown !== null && #path in thrown) return thrown;
    return new Refusal("a value that throws when read", "see this error's cause", { cause: thrown });
  }

  /** Refuses a function, a symbol, or an object of a class that the format lacks. */
  static unsupported(value: unknown, remedy?: string): Refusal {
    if (typeof value !== "object") return new Refusal(`a ${typeof value}`);
    if (value instanceof Promise) return new Refusal("a promise", "await it and send its result");
    const maker: unknown = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(value), "constructor")?.value;
    if (typeof maker !== "function") return new Refusal("an object with a custom prototype");
    const name = String(maker.name).slice(0, 100) || "an anonymous class";
    return new Refusal(`an instance of ${name}`, remedy);
  }

  static detached(): Refusal {
    return new Refusal("a detached buffer", "send it before it is transferred or shrunk");
  }

  static tooDeep(): Refusal {
    return new Refusal(`a value nested more than ${MAX_DEPTH} levels deep`, "flatten it");
  }

  static tooLarge(): Refusal {
    return new Refusal(`more than ${MAX_BYTES / 2 ** 30} GiB of data`, "split it, or keep it in a SharedArrayBuffer");
  }

  /** Prepends `accessor`, such as `.name` or `[3]`, to the path of the refused value. */
  under(accessor: string): this {
    this.#path = accessor + this.#path;
    return this;
  }

  toError(): CopyError {
    return new CopyError(this.reason, this.#path, this.#remedy, this.#options);
  }
}

/** The accessor, in a path, for the property `key`. */
export function propertyAccessor(key: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

/** The accessor, in a path, for the value of a map's entry number `index`. */
export function mapValueAccessor(key: unknown, index: number): string {
  if (typeof key === "string") return `.get(${JSON.stringify(key)})`;
  return typeof key === "number" ? `.get(${key})` : `.values()[${index}]`;
}
