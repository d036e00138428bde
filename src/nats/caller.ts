/**
 * The calling end of a service.
 *
 * Requests are stored, and answers are not. A server answers before it acknowledges, so a request that is unanswered
 * and not in the queue has lost its answer, or never arrived, and is sent again. That rule covers every way in which
 * the connection or the broker can fail. The first answer to a ticket settles it, and later ones find nothing.
 */

import { nuid, PermissionViolationError, type Subscription } from "@nats-io/nats-core";
import { onAbort } from "../runtime/abort.ts";
import { textOf } from "../runtime/describe.ts";
import { foregroundTimeout, now, warn } from "../runtime/host.ts";
import { unsealAnswer } from "./answers.ts";
import { onEcho } from "./echo.ts";
import { Kind, seal } from "./envelope.ts";
import { brokerError, RemoteError } from "./errors.ts";
import { pingServers, reachBroker } from "./liveness.ts";
import { lossError } from "./losses.ts";
import type { Queue } from "./queue.ts";
import { isRefusal } from "./refusals.ts";
import { CALLER_PREFIX, ticketOf } from "./subjects.ts";

const CHECK_EVERY_MS = 1000;
const MAX_SENDS = 5;

/** How long a server's word that it is running a request holds. */
const RUNNING_FOR_MS = 3000;

interface Request {
  readonly ticket: string;
  readonly bytes: Uint8Array;
  readonly since: number;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
  sends: number;
  sentAt: number;
  /** Why the broker did not confirm the latest send. */
  sendError?: unknown;
  /** When a server last said that it is running it. */
  runningAt?: number;
  /** While the latest send awaits the broker's word. */
  sending?: Promise<void>;
  /** Its position in the stream, if the broker confirmed the latest send. */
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
  #cancelCheck: (() => void) | undefined;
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
    const answers = this.#listen(
      queue.subjects.answer(`${this.#id}.*`),
      (request, bytes) => this.#receive(request, bytes),
    );
    answers.closed.then((error) => this.#goDeaf(error ?? new Error("the connection is closed")));
    if (queue.maxAgeMs > 0) {
      this.#listen(queue.subjects.running(`${this.#id}.*`), (request) => request.runningAt = now());
    }
  }

  /** Hears what servers say of the requests that are still waiting. */
  #listen(filter: string, hear: (request: Request, bytes: Uint8Array) => void): Subscription {
    const { connection } = this.#queue;
    const route = (subject: string, bytes: Uint8Array): void => {
      const request = this.#waiting.get(ticketOf(subject) ?? "");
      if (request !== undefined) hear(request, bytes);
    };
    onEcho(connection, filter, route);
    return connection.subscribe(filter, {
      callback: (error, message) => error ? undefined : route(message.subject, message.data),
    });
  }

  async call(value: unknown, signal: AbortSignal | undefined): Promise<unknown> {
    signal?.throwIfAborted();
    if (this.#deafness) throw brokerError(this.#action, this.#deafness);
    const bytes = seal(`send a message to "${this.#service}"`, { kind: Kind.REQUEST, value }, this.#queue.sendLimit);
    const ticket = `${this.#id}.${++this.#count}`;
    let request!: Request;
    const answer = new Promise((resolve, reject) =>
      request = { ticket, bytes, since: now(), resolve, reject, sends: 0, sentAt: 0 }
    );
    this.#waiting.set(ticket, request);
    this.#send(request);
    this.#scheduleCheck();
    return await answer.finally(onAbort(signal, () => this.#fail(request, signal?.reason)));
  }

  #send(request: Request): void {
    request.sends++;
    request.sentAt = now();
    request.sequence = request.sendError = undefined;
    request.sending = this.#queue.add(request.ticket, request.bytes).then(
      (sequence) => void (request.sequence = sequence),
      (error) => {
        request.sendError = error;
        // Any other failure leaves it open whether the request arrived. The next check finds out.
        if (isFinal(error)) this.#fail(request, brokerError(`send a message to "${this.#service}"`, error));
      },
    ).finally(() => request.sending = undefined);
  }

  #receive(request: Request, bytes: Uint8Array): void {
    this.#forget(request);
    this.#endOutage();
    try {
      request.resolve(unsealAnswer(this.#service, bytes, this.#queue.maxBytes));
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
      this.#cancelCheck?.();
      this.#cancelCheck = undefined;
    }
    return wasWaiting;
  }

  #goDeaf(cause: unknown): void {
    this.#deafness ??= cause;
    for (const request of this.#waiting.values()) this.#fail(request, brokerError(this.#action, this.#deafness));
  }

  #scheduleCheck(): void {
    if (this.#waiting.size === 0 || this.#isChecking) return;
    this.#cancelCheck ??= foregroundTimeout(() => this.#check(), CHECK_EVERY_MS);
  }

  async #check(): Promise<void> {
    this.#cancelCheck = undefined;
    this.#isChecking = true;
    let isReached = false;
    try {
      await reachBroker(this.#queue.connection);
      isReached = true;
      await this.#resendLost();
      const servers = await pingServers(this.#queue);
      if (servers === "present") this.#endOutage();
      else if (servers === "absent") this.#endure("no server is listening");
      else {
        this.#outageSince = undefined;
        this.#warnOnce("its servers are connected, but busy or frozen");
      }
    } catch (cause) {
      const problem = isReached ? "its queue cannot be used" : "the broker is out of reach";
      this.#endure(`${problem} (${textOf(cause)})`, { cause });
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
      // The stream's max_age removes a request even while it runs.
      if (request.runningAt !== undefined && now() - request.runningAt < RUNNING_FOR_MS) continue;
      if (state === "stranded") this.#queue.remove(request.sequence);
      if (request.sends < MAX_SENDS) this.#send(request);
      else {
        const { sends, since, sentAt, sendError } = request;
        const loss = { sends, since, sendError, ageMs: now() - sentAt, isStranded: state === "stranded" };
        this.#fail(request, lossError(this.#action, this.#queue, loss));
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

/** Whether sending again would meet the same refusal. */
function isFinal(error: unknown): boolean {
  return isRefusal(error) || error instanceof Error && error.cause instanceof PermissionViolationError;
}
