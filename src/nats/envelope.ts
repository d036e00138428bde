/** Puts a value behind the header that says what it is. `docs/wire-format.md` defines the bytes, which are frozen. */

import { CopyError, decodeFrom, Dialect, encode, type Encoded, encodeThrown, regionOf } from "../memory/codec/mod.ts";
import { textOf } from "../runtime/describe.ts";
import { RemoteError } from "./errors.ts";
import { WaryReader } from "./wary_reader.ts";

/** A letter is in the oldest version that can hold its value. */
const NEWEST_VERSION = Dialect.version2;

export const Kind = { REQUEST: 1, RESULT: 2, THROWN: 3, REFUSAL: 4 } as const;
export type Kind = typeof Kind[keyof typeof Kind];

/** "MLRC", read as a little-endian word. */
const MAGIC = 0x43_52_4c_4d;

/** Where the header's fields and the value start. The value is on a multiple of 8, as the codec needs. */
const At = { MAGIC: 0, VERSION: 4, KIND: 6, LENGTH: 8, VALUE: 16 } as const;

export interface Letter {
  readonly kind: Kind;
  readonly value: unknown;
}

/**
 * @param action What the errors say cannot be done.
 * @param newest The newest version that the reader knows.
 * @throws {RemoteError} If the value cannot leave this machine in `maxBytes`.
 */
export function seal(
  action: string,
  { kind, value }: Letter,
  maxBytes: number,
  newest: Dialect = NEWEST_VERSION,
): Uint8Array {
  const unsendable = (problem: string, options?: ErrorOptions): RemoteError =>
    new RemoteError("unsendable", `Cannot ${action} as ${problem}`, options);

  let encoded: Encoded;
  try {
    encoded = kind === Kind.THROWN ? encodeThrown(value, newest) : encode(value, newest);
  } catch (cause) {
    const problem = cause instanceof CopyError
      ? `${cause.reason} at message${cause.path} cannot leave this process: ${cause.remedy}`
      : undefined;
    throw unsendable(problem ?? textOf(cause), { cause });
  }
  if (encoded.attachments.length > 0) {
    throw unsendable("it holds shared memory, which another machine cannot share: send a copy of the bytes instead");
  }
  const size = At.VALUE + encoded.byteLength;
  if (size > maxBytes) {
    throw unsendable(
      `it takes ${size} bytes, and the limit is ${maxBytes}: split it, or raise the broker's max_payload and maxBytes`,
    );
  }

  const region = regionOf(new ArrayBuffer(size));
  region.data.setUint32(At.MAGIC, MAGIC, true);
  region.data.setUint16(At.VERSION, encoded.isExtended ? Dialect.version2 : Dialect.version1, true);
  region.data.setUint16(At.KIND, kind, true);
  region.data.setUint32(At.LENGTH, encoded.byteLength, true);
  encoded.writeTo(region, At.VALUE);
  return region.bytes;
}

/**
 * Reads bytes that may come from anyone.
 *
 * @throws {RemoteError} Unless they are a well-formed letter of one of the `kinds`, in at most `maxBytes`.
 */
export function unseal(action: string, bytes: Uint8Array, kinds: readonly Kind[], maxBytes: number): Letter {
  const unreadable = (problem: string, options?: ErrorOptions): RemoteError =>
    new RemoteError("unreadable", `Cannot ${action} as ${problem}`, options);

  const header = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (bytes.length < At.KIND || header.getUint32(At.MAGIC, true) !== MAGIC) {
    throw unreadable("it is not in the wire format of @millrace/flow");
  }
  // Another version may lay out everything after this field differently.
  const version = header.getUint16(At.VERSION, true);
  if (version < Dialect.version1 || version > NEWEST_VERSION) {
    throw unreadable(
      `it is in version ${version} of the wire format, and the reader knows only up to version ${NEWEST_VERSION}: ` +
        "upgrade @millrace/flow on the older side",
    );
  }
  if (bytes.length > maxBytes) {
    throw unreadable(`it takes ${bytes.length} bytes, and the reader's maxBytes is ${maxBytes}`);
  }
  const length = bytes.length - At.VALUE;
  if (length < 0 || length % 4 !== 0 || header.getUint32(At.LENGTH, true) !== length) {
    throw unreadable(`its ${bytes.length} bytes are not a header and the whole words that it announces`);
  }
  const kind = header.getUint16(At.KIND, true) as Kind;
  if (!kinds.includes(kind)) throw unreadable(`a message of kind ${kind} does not belong here`);

  // The client's bytes lie anywhere in its buffer, and the codec reads aligned words.
  const region = regionOf(new ArrayBuffer(length));
  region.bytes.set(bytes.subarray(At.VALUE));
  try {
    return { kind, value: decodeFrom(new WaryReader(region)) };
  } catch (cause) {
    throw unreadable(`its value was refused. ${textOf(cause)}`, { cause });
  }
}
