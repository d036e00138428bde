/**
 * The calling end of a service.
 *
 * Requests are stored, and answers are not. A server answers before it acknowledges, so a request that is unanswered
 * and not in the queue has lost its answer, or never arrived, and is sent again. That one rule covers every way in which
 * the connection or the broker can fail. The first answer to a ticket settles it, and later ones find nothing.
 */

import { JetStreamApiError } from "@nats-io/jetstream";
import { type Msg, nuid, PermissionViolationError } from "@nats-io/nats-core";
import { onAbort } from "../runtime/abort.ts";
import { textOf } from "../runtime/describe.ts";
import { now, warn } from "../runtime/host.ts";
import { unsealAnswer } from "./answers.ts";
import { Kind, seal } from "./envelope.ts";
import { brokerError, RemoteError } from "./errors.ts";
import { pingServers, reachBroker } from "./liveness.ts";
import type { Queue } from "./queue.ts";
import { CALLER_PREFIX, ticketOf } from "./subjects.ts";

const CHECK_EVERY_MS = 1000;
const MAX_SENDS = 5;

/** JetStream's code for a cluster that has no leader just now. */
const TEMPORARILY_UNAVAILABLE = 10008;

interface Request {
  readonly ticket: string;
  readonly bytes: Uint8Array;
  readonly since: number;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  sends: number;
  /** While the latest send awaits the broker's word. */
  sending?: Promise<void>;
  /** Its place in the stream, if the broker confirmed the latest send. */
  sequence?: number;
}

export class Caller {
  readonly #queue: Queue;
  readonly #service: string;
  readonly #patienceMs: number;
  readonly #action: string;
  readonly #id = CALLER_PREFIX + nuid.next();
  readonly #waiting = new Map<string, Request>();
  #count = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isChecking = false;
  /** When checks began to find no server or no broker. */
  #outageSince: number | undefined;
  #hasWarned = false;
  /** Why no answer can arrive any more. */
  #deafness: unknown;

  constructor(queue: Queue, patienceMs: number) {
    this.#queue = queue;
    this.#service = queue.subjects.service;
    this.#patienceMs = patienceMs;
    this.#action = `get an answer from "${this.#service}"`;
    const answers = queue.connection.subscribe(queue.subjects.answer(`${this.#id}.*`), {
      callback: (error, answer) => error ? this.#goDeaf(error) : this.#receive(answer),
    });
    answers.closed.then((error) => this.#goDeaf(error ?? new Error("the connection is closed")));
  }

  async call(value: unknown, signal: AbortSignal | undefined): Promise<unknown> {
    signal?.throwIfAborted();
    if (this.#deafness) throw brokerError(this.#action, this.#deafness);
    const bytes = seal(`send a message to "${this.#service}"`, { kind: Kind.REQUEST, value }, this.#queue.sendLimit);
    const ticket = `${this.#id}.${++this.#count}`;
    let request!: Request;
    const answer = new Promise((resolve, reject) =>
      request = { ticket, bytes, since: now(), resolve, reject, sends: 0 }
    );
    this.#waiting.set(ticket, request);
    this.#send(request);
    this.#scheduleCheck();
    return await answer.finally(onAbort(signal, () => this.#fail(request, signal?.reason)));
  }

  #send(request: Request): void {
    request.sends++;
    request.sequence = undefined;
    request.sending = this.#queue.add(request.ticket, request.bytes).then(
      (sequence) => void (request.sequence = sequence),
      (error) => {
        // Any other failure leaves it open whether the request arrived. The next check finds out.
        if (isFinal(error)) this.#fail(request, brokerError(`send a message to "${this.#service}"`, error));
      },
    ).finally(() => request.sending = undefined);
  }

  #receive({ subject, data }: Msg): void {
    const request = this.#waiting.get(ticketOf(subject) ?? "");
    if (request === undefined) return;
    this.#forget(request);
    this.#endOutage();
    try {
      request.resolve(unsealAnswer(this.#service, data, this.#queue.maxBytes));
    } catch (error) {
      request.reject(error);
    }
  }

  /** Fails a request, and withdraws it so that no server wastes time on it. */
  async #fail(request: Request, error: unknown): Promise<void> {
    if (!this.#forget(request)) return;
    request.reject(error);
    await request.sending;
    if (request.sequence === undefined) this.#queue.removeByTicket(request.ticket);
    else this.#queue.remove(request.sequence);
  }

  /** Returns whether the request was still waiting. With none left, no timer holds the process. */
  #forget({ ticket }: Request): boolean {
    const wasWaiting = this.#waiting.delete(ticket);
    if (this.#waiting.size === 0) {
      clearTimeout(this.#timer);
      this.#timer = undefined;
    }
    return wasWaiting;
  }

  #goDeaf(cause: unknown): void {
    this.#deafness ??= cause;
    for (const request of this.#waiting.values()) this.#fail(request, brokerError(this.#action, this.#deafness));
  }

  #scheduleCheck(): void {
    if (this.#waiting.size > 0 && !this.#isChecking) this.#timer ??= setTimeout(() => this.#check(), CHECK_EVERY_MS);
  }

  async #check(): Promise<void> {
    this.#timer = undefined;
    this.#isChecking = true;
    try {
      await reachBroker(this.#queue.connection);
      await this.#resendLost();
      const servers = await pingServers(this.#queue);
      if (servers === "present") this.#endOutage();
      else if (servers === "absent") this.#endure("no server is listening");
      else {
        this.#outageSince = undefined;
        this.#warnOnce("its servers are connected, but busy or frozen");
      }
    } catch (cause) {
      this.#endure(`the broker is out of reach (${textOf(cause)})`, { cause });
    }
    this.#isChecking = false;
    this.#scheduleCheck();
  }

  async #resendLost(): Promise<void> {
    // Chosen before the broker is asked, since its reply says nothing of a request that is still on its way.
    const sent = [...this.#waiting.values()].filter(({ sending }) => sending === undefined);
    if (sent.length === 0) return;
    const stateOf = await this.#queue.survey(this.#id);
    for (const request of sent) {
      const state = stateOf(request.ticket, request.sequence);
      if (state === "queued" || !this.#waiting.has(request.ticket)) continue;
      if (state === "stranded") this.#queue.remove(request.sequence);
      if (request.sends < MAX_SENDS) this.#send(request);
      else {
        const problem = `the message or its answer was lost ${MAX_SENDS} times`;
        const remedy = `check that servers may publish to ${this.#queue.subjects.answer(">")}`;
        this.#fail(request, new RemoteError("abandoned", `Cannot ${this.#action} as ${problem}: ${remedy}`));
      }
    }
  }

  /** Fails the requests that have spent all their patience on this outage. */
  #endure(problem: string, options?: ErrorOptions): void {
    const outageSince = this.#outageSince ??= now();
    const message = `Cannot ${this.#action} as ${problem}, after waiting ${this.#patienceMs} ms`;
    for (const request of this.#waiting.values()) {
      if (now() - Math.max(outageSince, request.since) < this.#patienceMs) return this.#warnOnce(problem);
      this.#fail(request, new RemoteError("unavailable", message, options));
    }
  }

  #endOutage(): void {
    this.#outageSince = undefined;
    this.#hasWarned = false;
  }

  #warnOnce(problem: string): void {
    if (this.#hasWarned || this.#waiting.size === 0) return;
    this.#hasWarned = true;
    warn(`Messages for "${this.#service}" are waiting as ${problem}`);
  }
}

/** Whether the broker refused a request, as it does when the stream is full. */
function isFinal(error: unknown): boolean {
  if (error instanceof JetStreamApiError) return error.code !== TEMPORARILY_UNAVAILABLE;
  return error instanceof Error && error.cause instanceof PermissionViolationError;
}
