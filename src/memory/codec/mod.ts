/**
 * Turns a message into bytes and back, for the shared heap and the network. `docs/wire-format.md` defines the bytes.
 *
 * @module
 */

export { type Region, regionOf } from "../../runtime/bytes.ts";
export { copy } from "./copy.ts";
export { decode, decodeFrom } from "./decoder.ts";
export type { Encoded } from "./encoded.ts";
export { encode } from "./encoder.ts";
export { CopyError, DecodeError, malformed } from "./failures.ts";
export { MAX_BYTES, MAX_DEPTH } from "./format.ts";
export { Reader } from "./reader.ts";
export { encodeThrown } from "./thrown.ts";
