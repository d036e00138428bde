/** Tells JetStream's considered refusals from the failures of a cluster that is between leaders. */

import { JetStreamApiError } from "@nats-io/jetstream";

/** JetStream's codes for no leader, not the leader, and a stream that is offline. Raft's own errors have none. */
const PASSING: readonly (number | undefined)[] = [10008, 10009, 10118, 0, undefined];

/** Whether the broker refused a request, as it does when a stream is full. */
export function isRefusal(error: unknown): error is JetStreamApiError {
  return error instanceof JetStreamApiError && !PASSING.includes(error.code);
}
