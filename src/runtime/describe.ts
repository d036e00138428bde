/** Words for values in error messages, and the checks that use them. */

const LONGEST_TEXT = 60;

/** A short description of a value that was refused. */
export function describe(value: unknown): string {
  if (typeof value === "string") {
    return JSON.stringify(value.length > LONGEST_TEXT ? `${value.slice(0, LONGEST_TEXT)}…` : value);
  }
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  return Array.isArray(value) ? `an array of ${value.length}` : "an object";
}

/** Returns the message of any thrown value, or else its string form. */
export function textOf(thrown: unknown): string {
  try {
    const message = (thrown as { message?: unknown } | null | undefined)?.message;
    return typeof message === "string" && message !== "" ? message : String(thrown);
  } catch {
    return describe(thrown);
  }
}

/** The error for a bad argument: `Cannot <action> as <name> must be <rule>: received <value>`. */
export function invalid(action: string, name: string, rule: string, value: unknown): Error {
  const Kind = typeof value === "number" ? RangeError : TypeError;
  return new Kind(`Cannot ${action} as ${name} must be ${rule}: received ${describe(value)}`);
}

export const MAX_INT32: number = 2 ** 31 - 1;

export function checkInteger(action: string, name: string, value: unknown, least: number, most = MAX_INT32): number {
  if (Number.isInteger(value) && (value as number) >= least && (value as number) <= most) return value as number;
  const range = most === MAX_INT32 && !((value as number) > most) ? `of at least ${least}` : `from ${least} to ${most}`;
  throw invalid(action, name, `an integer ${range}`, value);
}

/** Checks a count that may be `Infinity`, and returns it as an int32, in which `MAX_INT32` means no limit. */
export function checkLimit(action: string, name: string, value: unknown, least = 1): number {
  if (value !== Infinity && !(Number.isInteger(value) && (value as number) >= least)) {
    throw invalid(action, name, `an integer of at least ${least}, or unlimited`, value);
  }
  return Math.min(value as number, MAX_INT32);
}

export function checkFunction(action: string, name: string, value: unknown): void {
  if (typeof value !== "function") throw invalid(action, name, "a function", value);
}

export function checkChoice<T extends string>(action: string, name: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw invalid(action, name, `one of ${choices.map(describe).join(", ")}`, value);
}

export function checkSignal(action: string, signal: unknown): void {
  if (signal !== undefined && typeof (signal as AbortSignal | null)?.addEventListener !== "function") {
    throw invalid(action, "signal", "an AbortSignal", signal);
  }
}

/** A delay that may be 0, or `Infinity` for never. */
export function checkMilliseconds(action: string, name: string, value: unknown): number {
  if (typeof value === "number" && value >= 0) return value > MAX_INT32 ? Infinity : value;
  throw invalid(action, name, "a number of milliseconds", value);
}

/** For an option that may be left out. */
export function checkBoolean(action: string, name: string, value: unknown): void {
  if (value !== undefined && typeof value !== "boolean") throw invalid(action, name, "true or false", value);
}
