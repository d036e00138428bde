/** About how much memory a value holds, for items that go by reference and so have no copy to measure. */

const BYTES_PER_FIELD = 16;
/** How many values one estimate looks at, and how deep. Of a longer collection it scales up what it has seen. */
const LOOK = { values: 4096, depth: 16 };
/**
 * A member of this size is counted only for the first item that has it, as it is probably a table that they all share.
 */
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
    return measure(value, counted, []);
  } catch {
    // A proxy may refuse to be looked into.
    return 0;
  }
}

/** `path` has the objects that lead to `value`, so that a cycle is followed only once. */
function measure(value: unknown, counted: WeakSet<object>, path: object[]): number {
  valuesLeft--;
  if (typeof value !== "object" || value === null) return ownBytesOf(value);
  if (path.length > 0 && (path.includes(value) || counted.has(value))) return 0;
  let bytes = ownBytesOf(value);
  if (!ArrayBuffer.isView(value) && path.length < LOOK.depth) {
    const [count, members] = membersOf(value);
    let seen = 0;
    let sum = 0;
    path.push(value);
    for (const member of members) {
      if (valuesLeft <= 0) break;
      sum += measure(member, counted, path);
      seen++;
    }
    path.pop();
    bytes += count * (BYTES_PER_FIELD + (seen === 0 ? 0 : sum / seen));
  }
  if (path.length > 0 && bytes >= SHARED_BYTES) counted.add(value);
  return bytes;
}

function membersOf(value: object): [count: number, members: Iterable<unknown>] {
  if (Array.isArray(value)) return [value.length, value];
  if (value instanceof Map || value instanceof Set) return [value.size, value];
  const values = Object.keys(value).map((key) => Object.getOwnPropertyDescriptor(value, key)!.value);
  return [values.length, values];
}
