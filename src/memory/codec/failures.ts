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

  /** Words the message from its parts. */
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

/** A `CopyError` in the making. It gathers its path as it unwinds, so that a sound message pays nothing for paths. */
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

  /** Anything that the encoder catches and did not throw comes from a getter or a proxy. */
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

  /** Notes that the refused value was reached through `step`. */
  under(step: string): this {
    this.#path = step + this.#path;
    return this;
  }

  toError(): CopyError {
    return new CopyError(this.reason, this.#path, this.#remedy, this.#options);
  }
}

/** The step of a path that reads the property `key`. */
export function propertyStep(key: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

/** The step of a path that reads the value of a map's entry number `index`. */
export function mapValueStep(key: unknown, index: number): string {
  if (typeof key === "string") return `.get(${JSON.stringify(key)})`;
  return typeof key === "number" ? `.get(${key})` : `.values()[${index}]`;
}
