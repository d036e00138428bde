/** How a remote message fails when its body is not to blame. */

import { textOf } from "../runtime/describe.ts";

/**
 * Why a message failed.
 *
 * - `"unavailable"`: there is no server, no broker, or no room in the stream. A later attempt may succeed.
 * - `"unsendable"`: the message or its result is too large, holds shared memory, or cannot be copied.
 * - `"unreadable"`: what arrived is malformed, too large, or in an unknown version of the wire format.
 * - `"abandoned"`: the message was delivered again and again, and never answered.
 */
export type RemoteErrorCode = "unavailable" | "unsendable" | "unreadable" | "abandoned";

/** A message did not get to a remote body and back. What the body itself throws arrives as it is instead. */
export class RemoteError extends Error {
  /** Always `"RemoteError"`. */
  override readonly name: string = "RemoteError";
  /** The kind of failure. */
  readonly code: RemoteErrorCode;

  /** Makes an error of the kind `code`. */
  constructor(code: RemoteErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** Says what could not be done because the broker, or the connection to it, failed with `cause`. */
export function brokerError(action: string, cause: unknown): RemoteError {
  return new RemoteError("unavailable", `Cannot ${action} as NATS reports: ${textOf(cause)}`, { cause });
}
