/**
 * The serving end of a service: it pulls a request for each free slot, and holds its lease until it is answered.
 *
 * A message that kills the process takes its neighbours' deliveries with it, and they would all come back together until
 * they failed together. So while the queue has redelivered messages, servers pull one at a time, and a message that has
 * come back twice is a *suspect* and runs alone.
 */

import type { ConsumerInfo, JsMsg } from "@nats-io/jetstream";
import { millis, nanos } from "@nats-io/nats-core";
import { type Graph, NodeError } from "../../mod.ts";
import { textOf } from "../runtime/describe.ts";
import { foregroundTimeout, now, warn } from "../runtime/host.ts";
import { refusal, sealAnswer } from "./answers.ts";
import { publish } from "./echo.ts";
import { Kind, type Letter, unseal } from "./envelope.ts";
import type { RemoteError } from "./errors.ts";
import { PULL_MS } from "./fitness.ts";
import { answerPings, attempt, reachBroker } from "./liveness.ts";
import type { Queue } from "./queue.ts";
import { ticketOf, versionReadBy } from "./subjects.ts";

const MAX_DELIVERIES = 5;
const SUSPECT_FROM_DELIVERY = 3;

/** Renewals are paced for this one, because another server may change the service's lease at any time. */
export const MIN_LEASE_MS = 1000;
const RENEWALS_PER_LEASE = 4;

const MAX_PULLED = 256;
const INFO_LIFETIME_MS = 500;
const RETRY_AFTER_MS = 250;

export class Server {
  readonly #queue: Queue;
  readonly #service: string;
  readonly #graph: Graph;
  readonly #run: (value: unknown) => Promise<unknown>;
  readonly #slots: number;
  readonly #held = new Set<Promise<void>>();
  readonly #ended: Promise<void>;
  #onRelease: (() => void) | undefined;
  #info: { readonly value: ConsumerInfo; readonly at: number } | undefined;
  #stopAnsweringPings: (() => void) | undefined;
  #revival: Promise<void> | undefined;
  #isStopping = false;
  /** How many pulls in a row have failed. */
  #failures = 0;

  /** `run` makes a call in `graph`, which the server closes when it ends. */
  constructor(queue: Queue, graph: Graph, run: (value: unknown) => Promise<unknown>, slots: number) {
    this.#queue = queue;
    this.#service = queue.subjects.service;
    this.#graph = graph;
    this.#run = run;
    this.#slots = slots;
    this.#setPresent(true);
    this.#ended = this.#serve();
  }

  stop(): Promise<void> {
    this.#isStopping = true;
    return this.#ended;
  }

  async #serve(): Promise<void> {
    const { connection, incidents, subjects } = this.#queue;
    const stopReporting = incidents.onDenial(
      subjects,
      (error) => warn(`The server of "${this.#service}" lacks a permission: ${textOf(error)}`),
    );
    while (!this.#isStopping) {
      const started = now();
      if (connection.isClosed() || connection.isDraining()) this.#quit("its connection is closed");
      else await this.#pull().catch((error) => this.#backOff(incidents.complaintSince(started) ?? error));
      await this.#holdsFewerThan(this.#slots);
    }
    await this.#holdsFewerThan(1);
    this.#setPresent(false);
    await reachBroker(connection).catch(() => {});
    stopReporting();
    await this.#graph.close();
  }

  async #pull(): Promise<void> {
    if (this.#info === undefined || now() - this.#info.at > INFO_LIFETIME_MS) {
      await reachBroker(this.#queue.connection);
      this.#info = { value: await this.#queue.consumerInfo(), at: now() };
    }
    const info = this.#info.value;
    const { incidents } = this.#queue;
    const leaseMs = millis(info.config.ack_wait ?? nanos(MIN_LEASE_MS));
    // A batch may be what got this server dropped as a slow consumer, and it comes back when its lease ends.
    const isWary = info.num_redelivered > 0 || incidents.hasDroppedSince(now() - 2 * leaseMs);
    const count = isWary ? 1 : Math.min(this.#slots - this.#held.size, MAX_PULLED);
    // An operator's consumer may have a shorter lease than a server can ask for.
    const renewEveryMs = Math.min(leaseMs, MIN_LEASE_MS) / RENEWALS_PER_LEASE;
    // A live pull is never cut short, since a request may be on its way to it.
    const deliveries = await this.#queue.pull(info, count);
    // On reconnecting, the client would ask for the whole batch again.
    const stopWatching = incidents.onDrop(() => deliveries.close());
    // The broker ends a pull, unless it has gone away. Two timers, so that what came while a closure blocked is read.
    let clearDeadline = foregroundTimeout(() => {
      clearDeadline = foregroundTimeout(() => deliveries.close(), PULL_MS);
    }, 2 * PULL_MS);
    let hasSuspect = false;
    try {
      for await (const delivery of deliveries) {
        const isSuspect = delivery.info.deliveryCount >= SUSPECT_FROM_DELIVERY;
        hasSuspect ||= isSuspect;
        this.#hold(delivery, renewEveryMs, isSuspect ? Promise.all(this.#held) : undefined);
      }
    } finally {
      stopWatching();
      clearDeadline();
    }
    this.#failures = 0;
    this.#setPresent(true);
    if (hasSuspect) await this.#holdsFewerThan(1);
  }

  async #backOff(error: unknown): Promise<void> {
    const { connection } = this.#queue;
    this.#info = undefined;
    if (this.#isStopping || connection.isClosed() || connection.isDraining()) return;
    // On a busy machine the client may find heartbeats missing from a pull that is about to end well.
    if (++this.#failures === 1) return;
    if (this.#failures === 2) {
      warn(`The server of "${this.#service}" cannot get messages, and keeps trying: ${textOf(error)}`);
    }
    // Callers would wait without limit for a server that answers pings and can get nothing.
    if (this.#held.size === 0) this.#setPresent(false);
    await new Promise<void>((resolve) => foregroundTimeout(resolve, RETRY_AFTER_MS));
  }

  #setPresent(isPresent: boolean): void {
    if (isPresent) {
      this.#stopAnsweringPings ??= answerPings(this.#queue);
    } else {
      this.#stopAnsweringPings?.();
      this.#stopAnsweringPings = undefined;
    }
  }

  /** Takes a slot, and answers once `turn` has come. */
  #hold(delivery: JsMsg, renewEveryMs: number, turn: Promise<unknown> | undefined): void {
    const renew = (): void => {
      attempt(() => this.#renew(delivery));
      stopRenewing = foregroundTimeout(renew, renewEveryMs);
    };
    let stopRenewing = foregroundTimeout(renew, renewEveryMs);
    const work = this.#answer(delivery, turn).finally(() => {
      stopRenewing();
      this.#held.delete(work);
      this.#onRelease?.();
    });
    this.#held.add(work);
  }

  /** Where requests expire, the caller hears of it too, or it would take this one for lost. */
  #renew(delivery: JsMsg): void {
    const { connection, subjects, maxAgeMs } = this.#queue;
    const ticket = ticketOf(delivery.subject);
    delivery.working();
    if (maxAgeMs > 0 && ticket !== undefined) publish(connection, subjects.running(ticket));
  }

  async #holdsFewerThan(count: number): Promise<void> {
    while (this.#held.size >= count) await new Promise<void>((resolve) => this.#onRelease = resolve);
  }

  /** Never rejects. */
  async #answer(delivery: JsMsg, turn: Promise<unknown> | undefined): Promise<void> {
    const { connection, subjects } = this.#queue;
    const ticket = ticketOf(delivery.subject);
    if (ticket === undefined) return attempt(() => delivery.term());
    // The neighbours' answers must be out of this process before a suspect can end it.
    if (turn) await turn.then(() => reachBroker(connection)).catch(() => {});
    const answer = await this.#outcome(delivery);
    attempt(() => {
      if (answer === undefined) return delivery.nak();
      publish(
        connection,
        subjects.answer(ticket),
        sealAnswer(this.#service, answer, this.#queue.sendLimit, versionReadBy(ticket)),
      );
      delivery.ack();
    });
  }

  /** What to tell the caller, or nothing if the request is for another server to run. */
  async #outcome({ data, info }: JsMsg): Promise<Letter | undefined> {
    const action = `run a message on "${this.#service}"`;
    if (info.deliveryCount > MAX_DELIVERIES) {
      const problem =
        `it was delivered ${MAX_DELIVERIES} times, and each time its server died, fell silent or was dropped as a slow consumer`;
      return refusal({ code: "abandoned", message: `Cannot ${action} as ${problem}` });
    }
    let request: Letter;
    try {
      request = unseal(action, data, [Kind.REQUEST], this.#queue.maxBytes);
    } catch (error) {
      return refusal(error as RemoteError);
    }
    try {
      await this.#revival;
      return { kind: Kind.RESULT, value: await this.#run(request.value) };
    } catch (error) {
      if (this.#graph.isCancelled && !await this.#revive()) return undefined;
      return { kind: Kind.THROWN, value: error instanceof NodeError ? error.cause : error };
    }
  }

  /** A body may cancel its graph, and the server carries on. Only `shutdown` closes it, and then this returns false. */
  async #revive(): Promise<boolean> {
    await (this.#revival ??= this.#graph.reset().catch(() => {}).finally(() => this.#revival = undefined));
    if (this.#graph.isCancelled) this.#quit("the pool was shut down");
    return !this.#graph.isCancelled;
  }

  #quit(reason: string): void {
    if (!this.#isStopping) warn(`The server of "${this.#service}" has stopped as ${reason}`);
    this.#isStopping = true;
  }
}
