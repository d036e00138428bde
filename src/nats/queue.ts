/** A service's work queue: one JetStream stream, and the one consumer that all its servers share. */

import {
  type ConsumerInfo,
  type ConsumerMessages,
  type JetStreamClient,
  type JetStreamManager,
  jetstreamManager,
  type StreamConfig,
} from "@nats-io/jetstream";
import { millis, nanos, type NatsConnection, TimeoutError } from "@nats-io/nats-core";
import { checkInteger, invalid } from "../runtime/describe.ts";
import { now } from "../runtime/host.ts";
import { MIN_BYTES } from "./answers.ts";
import { brokerError } from "./errors.ts";
import { checkConsumer, PULL_MS } from "./fitness.ts";
import { Incidents } from "./incidents.ts";
import { addConsumer, ensureStream, isMissing } from "./provision.ts";
import { Subjects } from "./subjects.ts";

const DEFAULT_MAX_BYTES = 8 * 2 ** 20;

/** The most that a broker can be set to carry. */
const MAX_BYTES = 64 * 2 ** 20;

/** The most that JetStream keeps. */
const MAX_REPLICAS = 5;

/** Options of both ends of a service. */
export interface ServiceOptions {
  /** The largest message that this end sends or reads. The broker's `max_payload` applies too. Default: 8 MiB. */
  maxBytes?: number;
  /**
   * How many brokers of a cluster keep each request, from 1 to 5, if this end creates the stream. A stream that exists
   * with fewer is refused. Default: 3 where the cluster can place them, and otherwise 1.
   */
  replicas?: number;
}

/** A stranded request is in the stream, but the consumer has passed it, after a crash or at its `max_deliver`. */
export type RequestState = "queued" | "stranded" | "gone";

export class Queue {
  readonly connection: NatsConnection;
  readonly subjects: Subjects;
  readonly maxBytes: number;
  readonly incidents: Incidents;
  readonly openedAt: number = now();
  /** The stream's `max_age` when last seen, or 0 for none. */
  maxAgeMs = 0;
  /** The consumer's `max_deliver` when last seen, if it is positive. */
  maxDeliveries = 0;
  readonly #replicas: number | undefined;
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
    { maxBytes = DEFAULT_MAX_BYTES, replicas, lease }: ServiceOptions & { lease?: number },
  ): Promise<Queue> {
    if (typeof connection?.subscribe !== "function") {
      throw invalid(action, "its first argument", "a NATS connection", connection);
    }
    const subjects = new Subjects(action, name);
    checkInteger(action, "maxBytes", maxBytes, MIN_BYTES, MAX_BYTES);
    if (replicas !== undefined) checkInteger(action, "replicas", replicas, 1, MAX_REPLICAS);
    const started = now();
    try {
      // The client's own check asks about the whole account, which a user of one stream may not do.
      const manager = await jetstreamManager(connection, { checkAPI: false });
      const queue = new Queue(connection, subjects, manager, maxBytes, replicas, lease);
      const { num_replicas: found } = await queue.#ensureStream();
      if (replicas !== undefined && found < replicas) {
        throw new Error(`stream "${subjects.stream}" has num_replicas ${found}, not ${replicas}: update the stream`);
      }
      await queue.consumerInfo();
      return queue;
    } catch (error) {
      const complaint = error instanceof TimeoutError ? Incidents.of(connection).complaintSince(started) : undefined;
      throw brokerError(action, complaint ?? error);
    }
  }

  private constructor(
    connection: NatsConnection,
    subjects: Subjects,
    manager: JetStreamManager,
    maxBytes: number,
    replicas: number | undefined,
    leaseMs: number | undefined,
  ) {
    this.connection = connection;
    this.subjects = subjects;
    this.#manager = manager;
    this.#client = manager.jetstream();
    this.maxBytes = maxBytes;
    this.incidents = Incidents.of(connection);
    this.#replicas = replicas;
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
    const { state, config, cluster } = await this.#manager.streams.info(subjects.stream, filter);
    // A replica that answers for want of a leader may be behind.
    if (config.num_replicas > 1 && !cluster?.leader) throw new Error(`stream "${subjects.stream}" has no leader`);
    this.maxAgeMs = millis(config.max_age);
    if (consumer.delivered.stream_seq > state.last_seq) {
      // The broker has lost the end of the stream, and this consumer would skip as many new requests.
      await this.#manager.consumers.delete(subjects.stream, subjects.consumer);
      consumer = await this.#manager.consumers.add(subjects.stream, consumer.config);
    }
    // A request that has used up its deliveries is no longer pending, but does not move the floor.
    const isIdle = this.maxDeliveries > 0 && consumer.num_ack_pending === 0;
    const passed = (isIdle ? consumer.delivered : consumer.ack_floor).stream_seq;
    return (ticket, sequence = state.last_seq) => {
      if (state.subjects?.[subjects.request(ticket)] === undefined) return "gone";
      return sequence <= passed ? "stranded" : "queued";
    };
  }

  /** Asks for up to `count` requests, or as many as the broker allows in one pull. */
  pull(info: ConsumerInfo, count: number): Promise<ConsumerMessages> {
    const options = { max_messages: Math.min(count, info.config.max_batch || count), expires: PULL_MS, bind: true };
    return this.#client.consumers.getConsumerFromInfo(info).fetch(options);
  }

  /** The consumer's state. One that is new to this end gets its lease, since a caller may have set it up without. */
  async consumerInfo(): Promise<ConsumerInfo> {
    const { stream, consumer } = this.subjects;
    const info = await this.#ensureConsumer();
    checkConsumer(this.subjects, info.config);
    this.maxDeliveries = info.config.max_deliver ?? 0;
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
    return await addConsumer(this.#manager, this.subjects, this.#leaseMs);
  }

  async #ensureStream(): Promise<StreamConfig> {
    const config = await ensureStream(this.#manager, this.subjects, this.#replicas);
    this.maxAgeMs = millis(config.max_age);
    return config;
  }
}
