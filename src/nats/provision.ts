/** Finds a service's stream and consumer, or makes them. What exists is left as its operator set it. */

import {
  AckPolicy,
  type ConsumerInfo,
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamManager,
  RetentionPolicy,
  StorageType,
  type StreamConfig,
  type StreamInfo,
} from "@nats-io/jetstream";
import { nanos } from "@nats-io/nats-core";
import { warn } from "../runtime/host.ts";
import { checkStream } from "./fitness.ts";
import { isRefusal } from "./refusals.ts";
import type { Subjects } from "./subjects.ts";

const DEFAULT_LEASE_MS = 5000;

/** The fewest that outlive the loss of one. */
const DEFAULT_REPLICAS = 3;

/** Each server has one pull open. */
const MAX_SERVERS = 10_000;

/** JetStream's code for replicas on a broker that is in no cluster. */
const NOT_CLUSTERED = 10074;

export async function ensureStream(
  manager: JetStreamManager,
  subjects: Subjects,
  replicas: number | undefined,
): Promise<StreamConfig> {
  const find = (): Promise<StreamInfo> => manager.streams.info(subjects.stream);
  const { config } = await find().catch((error) => {
    if (!isMissing(error)) throw error;
    return orFound(addStream(manager, subjects, replicas), find);
  });
  checkStream(subjects, config);
  return config;
}

async function addStream(
  manager: JetStreamManager,
  subjects: Subjects,
  replicas: number | undefined,
): Promise<StreamInfo> {
  const add = (count: number): Promise<StreamInfo> =>
    manager.streams.add({
      name: subjects.stream,
      subjects: [subjects.request("*.*")],
      retention: RetentionPolicy.Workqueue,
      storage: StorageType.File,
      discard: DiscardPolicy.New,
      num_replicas: count,
    });
  try {
    // Only the broker knows whether it has the peers: a client may see none of them, or some without JetStream.
    return await add(replicas ?? DEFAULT_REPLICAS);
  } catch (error) {
    if (replicas !== undefined || !isRefusal(error)) throw error;
    const info = await add(1);
    if (error.code !== NOT_CLUSTERED) {
      warn(
        `The stream "${subjects.stream}" has one replica, as the cluster refused ${DEFAULT_REPLICAS} ` +
          `(${error.message}). A lost disk loses its requests. Set "replicas" to choose for yourself.`,
      );
    }
    return info;
  }
}

export function addConsumer(
  manager: JetStreamManager,
  { stream, consumer }: Subjects,
  leaseMs: number = DEFAULT_LEASE_MS,
): Promise<ConsumerInfo> {
  // Deliveries have no limit here: the broker would drop the message silently, where a server tells its caller.
  const added = manager.consumers.add(stream, {
    durable_name: consumer,
    ack_policy: AckPolicy.Explicit,
    ack_wait: nanos(leaseMs),
    max_ack_pending: -1,
    max_waiting: MAX_SERVERS,
  });
  return orFound(added, () => manager.consumers.info(stream, consumer));
}

/** Another process may have made the same thing a moment sooner, with other settings. */
function orFound<T>(added: Promise<T>, find: () => Promise<T>): Promise<T> {
  return added.catch((error) => find().catch(() => Promise.reject(error)));
}

export function isMissing(error: unknown): boolean {
  return error instanceof JetStreamApiError &&
    (error.code === JetStreamApiCodes.StreamNotFound || error.code === JetStreamApiCodes.ConsumerNotFound);
}
