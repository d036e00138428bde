/** About how much memory a value holds, for items that go by reference and so have no copy to measure. */

const BYTES_PER_FIELD = 16;
/** How many values one estimate looks at, and how deep. Of a longer collection it scales up what it has seen. */
const LOOK = { values: 4096, depth: 16 };
/** A member of this size is counted only for the first item that has it, as it is probably a table that they all share. */
const SHARED_BYTES = 4096;

/** It belongs to the thread. */
let valuesLeft = 0;

/** The size of a string's text or of a buffer's bytes, and 0 for anything else. */
export function ownBytesOf(value: unknown): number {
  if (typeof value !== "object") return typeof value === "string" ? value.length : 0;
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return value.byteLength;
  return typeof Blob === "function" && value instanceof Blob ? value.size : 0;
}

/** It calls no getter, and does not see private fields. `counted` remembers large members from one item to the next. */
export function estimateBytes(value: unknown, counted: WeakSet<object>): number {
  if (typeof value !== "object") return ownBytesOf(value);
  valuesLeft = LOOK.values;
  try {
    return measure(value, counted, 0);
  } catch {
    // A proxy may refuse to be looked into.
    return 0;
  }
}

function measure(value: unknown, counted: WeakSet<object>, depth: number): number {
  valuesLeft--;
  if (typeof value !== "object" || value === null) return ownBytesOf(value);
  if (depth > 0 && counted.has(value)) return 0;
  let bytes = ownBytesOf(value);
  if (!ArrayBuffer.isView(value) && depth < LOOK.depth) {
    const members = membersOf(value);
    let [seen, sum] = [0, 0];
    while (seen < members.length && valuesLeft > 0) sum += measure(members[seen++], counted, depth + 1);
    bytes += members.length * (BYTES_PER_FIELD + (seen === 0 ? 0 : sum / seen));
  }
  if (depth > 0 && bytes >= SHARED_BYTES) counted.add(value);
  return bytes;
}

function membersOf(value: object): readonly unknown[] {
  if (Array.isArray(value)) return value;
  if (value instanceof Map) return [...value.keys(), ...value.values()];
  if (value instanceof Set) return [...value];
  return Object.keys(value).map((key) => Object.getOwnPropertyDescriptor(value, key)!.value);
}
