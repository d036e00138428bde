/**
 * Turns a message into bytes and back, for the shared heap and the network. `docs/wire-format.md` defines the bytes.
 *
 * @module
 */

export { type Region, regionOf } from "../../runtime/bytes.ts";
export { copy } from "./copy.ts";
export { decode, decodeFrom } from "./decoder.ts";
export { bufferWith, detach, type Encoded, sizeOf } from "./encoded.ts";
export { encode } from "./encoder.ts";
export { CopyError, DecodeError, malformed } from "./failures.ts";
export { type Attachment, Dialect, MAX_BYTES, MAX_DEPTH, Tag } from "./format.ts";
export { Reader } from "./reader.ts";
export { onTicket, Ticketed } from "./tickets.ts";
export { prototypeChainOf, prototypeOf } from "./realms.ts";
export { isShared } from "./views.ts";
export { encodeThrown } from "./thrown.ts";
