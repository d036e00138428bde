import { regionOf } from "../../runtime/bytes.ts";
import { decode } from "./decoder.ts";
import type { Encoded } from "./encoded.ts";
import { encode } from "./encoder.ts";

/** Reused for every small message. That is safe because no user code runs between writing and reading it. */
const smallRegion = regionOf(new ArrayBuffer(2 ** 14));

/**
 * Copies `value` exactly as sending it to another thread would.
 *
 * @throws {CopyError} If part of it cannot be copied.
 */
export function copy<T>(value: T, encoder: (value: unknown) => Encoded = encode): T {
  const encoded = encoder(value);
  const { byteLength, attachments } = encoded;
  const region = byteLength <= smallRegion.bytes.length ? smallRegion : regionOf(new ArrayBuffer(byteLength));
  encoded.writeTo(region, 0);
  return decode(region, 0, byteLength, attachments) as T;
}
