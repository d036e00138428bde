/** A service's work queue: one JetStream stream, and the one consumer that all its servers share. */

import {
  AckPolicy,
  type ConsumerInfo,
  type ConsumerMessages,
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstreamManager,
  RetentionPolicy,
  StorageType,
} from "@nats-io/jetstream";
import { nanos, type NatsConnection } from "@nats-io/nats-core";
import { checkInteger, invalid } from "../runtime/describe.ts";
import { MIN_BYTES } from "./answers.ts";
import { brokerError } from "./errors.ts";
import { Subjects } from "./subjects.ts";

const DEFAULT_LEASE_MS = 5000;
const DEFAULT_MAX_BYTES = 8 * 2 ** 20;

/** The most that a broker can be set to carry. */
const MAX_BYTES = 64 * 2 ** 20;

/** Each server has one pull open. */
const MAX_SERVERS = 10_000;

/** Options of both ends of a service. */
export interface ServiceOptions {
  /** The largest message that this end sends or reads. The broker's `max_payload` applies too. Default: 8 MiB. */
  maxBytes?: number;
}

/** A stranded request is in the stream, but the consumer has passed it: a broker that crashes can leave it so. */
export type RequestState = "queued" | "stranded" | "gone";

export class Queue {
  readonly connection: NatsConnection;
  readonly subjects: Subjects;
  readonly maxBytes: number;
  readonly #manager: JetStreamManager;
  readonly #client: JetStreamClient;
  readonly #leaseMs: number | undefined;
  /** When the consumer that last got this end's lease was created. */
  #leasedSince: string | undefined;
  #maxPayload: number;

  /** Checks the arguments that both ends take, and makes the stream and its consumer if they are missing. */
  static async open(
    action: string,
    connection: NatsConnection,
    name: string,
    { maxBytes = DEFAULT_MAX_BYTES, lease }: ServiceOptions & { lease?: number },
  ): Promise<Queue> {
    if (typeof connection?.subscribe !== "function") {
      throw invalid(action, "its first argument", "a NATS connection", connection);
    }
    const subjects = new Subjects(action, name);
    checkInteger(action, "maxBytes", maxBytes, MIN_BYTES, MAX_BYTES);
    try {
      const queue = new Queue(connection, subjects, await jetstreamManager(connection), maxBytes, lease);
      await queue.#ensureStream();
      await queue.consumerInfo();
      return queue;
    } catch (error) {
      throw brokerError(action, error);
    }
  }

  private constructor(
    connection: NatsConnection,
    subjects: Subjects,
    manager: JetStreamManager,
    maxBytes: number,
    leaseMs: number | undefined,
  ) {
    this.connection = connection;
    this.subjects = subjects;
    this.#manager = manager;
    this.#client = manager.jetstream();
    this.maxBytes = maxBytes;
    this.#leaseMs = leaseMs;
    this.#maxPayload = connection.info?.max_payload ?? maxBytes;
  }

  /** The most that can be sent. The client forgets the broker's limit while it reconnects. */
  get sendLimit(): number {
    this.#maxPayload = this.connection.info?.max_payload ?? this.#maxPayload;
    return Math.min(this.#maxPayload, this.maxBytes);
  }

  /** Stores a request, and returns its sequence number. */
  async add(ticket: string, bytes: Uint8Array): Promise<number> {
    return (await this.#client.publish(this.subjects.request(ticket), bytes)).seq;
  }

  /** Deletes a request if it can. Otherwise a server has finished it already, or will. */
  remove(sequence: number | undefined): void {
    if (sequence !== undefined) {
      this.#manager.streams.deleteMessage(this.subjects.stream, sequence, false).catch(() => {});
    }
  }

  /**
   * `remove`, for a request that the broker may have stored without its word getting back. It does not purge the
   * subject, since on nats-server 2.9 that moves the consumer past other requests.
   */
  removeByTicket(ticket: string): void {
    this.#manager.streams.getMessage(this.subjects.stream, { last_by_subj: this.subjects.request(ticket) })
      .then((stored) => this.remove(stored?.seq), () => {});
  }

  /** Looks up all of one caller's requests at once. */
  async survey(caller: string): Promise<(ticket: string, sequence: number | undefined) => RequestState> {
    const { subjects } = this;
    let consumer = await this.consumerInfo();
    const filter = { subjects_filter: subjects.request(`${caller}.*`) };
    const { state } = await this.#manager.streams.info(subjects.stream, filter);
    if (consumer.delivered.stream_seq > state.last_seq) {
      // The broker has lost the end of the stream, and this consumer would skip as many new requests.
      await this.#manager.consumers.delete(subjects.stream, subjects.consumer);
      consumer = await this.#manager.consumers.add(subjects.stream, consumer.config);
    }
    return (ticket, sequence = state.last_seq) => {
      if (state.subjects?.[subjects.request(ticket)] === undefined) return "gone";
      return sequence <= consumer.ack_floor.stream_seq ? "stranded" : "queued";
    };
  }

  /** Asks for up to `count` requests, for as long as `ms`. */
  pull(info: ConsumerInfo, count: number, ms: number): Promise<ConsumerMessages> {
    return this.#client.consumers.getConsumerFromInfo(info).fetch({ max_messages: count, expires: ms, bind: true });
  }

  /** The consumer's state. One that is new to this end gets its lease, since a caller may have set it up without. */
  async consumerInfo(): Promise<ConsumerInfo> {
    const { stream, consumer } = this.subjects;
    const info = await this.#ensureConsumer();
    if (this.#leaseMs !== undefined && info.created !== this.#leasedSince) {
      const change = { ack_wait: nanos(this.#leaseMs) };
      if (info.config.ack_wait !== change.ack_wait) await this.#manager.consumers.update(stream, consumer, change);
      this.#leasedSince = info.created;
    }
    return info;
  }

  /** Sets the queue up again if the broker has lost it. */
  async #ensureConsumer(): Promise<ConsumerInfo> {
    const { stream, consumer } = this.subjects;
    try {
      return await this.#manager.consumers.info(stream, consumer);
    } catch (error) {
      if (!isMissing(error)) throw error;
    }
    await this.#ensureStream();
    // Deliveries have no limit here: the broker would drop the message silently, where a server tells its caller.
    return await this.#manager.consumers.add(stream, {
      durable_name: consumer,
      ack_policy: AckPolicy.Explicit,
      ack_wait: nanos(this.#leaseMs ?? DEFAULT_LEASE_MS),
      max_ack_pending: -1,
      max_waiting: MAX_SERVERS,
    }).catch((error) => this.#manager.consumers.info(stream, consumer).catch(() => Promise.reject(error)));
  }

  /** A stream that exists is left as it is, since an operator may have given it replicas or limits. */
  async #ensureStream(): Promise<void> {
    const { stream: name } = this.subjects;
    const requests = this.subjects.request("*.*");
    const { config } = await this.#manager.streams.info(name).catch((error) => {
      if (!isMissing(error)) throw error;
      return this.#manager.streams.add({
        name,
        subjects: [requests],
        retention: RetentionPolicy.Workqueue,
        storage: StorageType.File,
        discard: DiscardPolicy.New,
      });
    });
    const isFit = config.retention === RetentionPolicy.Workqueue && config.discard === DiscardPolicy.New;
    if (!isFit || !config.subjects?.includes(requests)) {
      throw new Error(`stream "${name}" must have the subject ${requests}, work-queue retention and discard "new"`);
    }
  }
}

function isMissing(error: unknown): boolean {
  return error instanceof JetStreamApiError &&
    (error.code === JetStreamApiCodes.StreamNotFound || error.code === JetStreamApiCodes.ConsumerNotFound);
}
