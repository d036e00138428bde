/** Says why a request was sent again and again in vain. The broker does not tell, so this goes by the evidence. */

import { textOf } from "../runtime/describe.ts";
import { isNoEcho } from "./echo.ts";
import { RemoteError } from "./errors.ts";
import type { Queue } from "./queue.ts";

export interface Loss {
  readonly sends: number;
  /** When the request was first sent. */
  readonly since: number;
  /** How long ago it was last sent. */
  readonly ageMs: number;
  readonly isStranded: boolean;
  /** Why the broker did not confirm the last send. */
  readonly sendError: unknown;
}

export function lossError(action: string, queue: Queue, loss: Loss): RemoteError {
  const { subjects, incidents, maxAgeMs, maxDeliveries } = queue;
  const causes: string[] = [];
  const complaint = loss.sendError ?? incidents.complaintSince(queue.openedAt);
  if (loss.isStranded && maxDeliveries > 0) {
    causes.push(`the consumer gives a message up at its max_deliver of ${maxDeliveries}`);
  }
  if (!loss.isStranded && maxAgeMs > 0 && loss.ageMs >= maxAgeMs) {
    causes.push(`it expires after the stream's max_age of ${maxAgeMs} ms, so raise that or add servers`);
  }
  if (incidents.hasDroppedSince(loss.since)) {
    causes.push("the connection dropped, as the broker drops a slow consumer at its max_pending or write_deadline");
  }
  if (complaint) causes.push(`NATS reports "${textOf(complaint)}"`);
  if (causes.length === 0) {
    causes.push(`check that servers may publish to ${subjects.answer(">")}`);
    if (isNoEcho(queue.connection)) {
      causes.push("and that no other copy of the library serves on this noEcho connection");
    }
  }
  const problem = `the message or its answer was lost ${loss.sends} times: ${causes.join("; ")}`;
  return new RemoteError("abandoned", `Cannot ${action} as ${problem}`, complaint ? { cause: complaint } : undefined);
}
