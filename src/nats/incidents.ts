/** What the client reports only as a connection's status, while the operation that it spoils just falls silent. */

import { type NatsConnection, PermissionViolationError } from "@nats-io/nats-core";
import { now } from "../runtime/host.ts";
import type { Subjects } from "./subjects.ts";

const watched = new WeakMap<NatsConnection, Incidents>();

export class Incidents {
  readonly #listeners = new Set<(error: PermissionViolationError) => void>();
  readonly #dropListeners = new Set<() => void>();
  #droppedAt = -Infinity;
  #complaint: { readonly error: Error; readonly at: number } | undefined;

  /** One for each connection, which ends with it. */
  static of(connection: NatsConnection): Incidents {
    const incidents = watched.get(connection) ?? new Incidents(connection);
    watched.set(connection, incidents);
    return incidents;
  }

  private constructor(connection: NatsConnection) {
    this.#watch(connection).catch(() => {});
  }

  async #watch(connection: NatsConnection): Promise<void> {
    for await (const status of connection.status()) {
      if (status.type === "disconnect") {
        this.#droppedAt = now();
        this.#dropListeners.forEach((listener) => listener());
      }
      if (status.type !== "error") continue;
      const { error } = status;
      if (error instanceof PermissionViolationError) this.#listeners.forEach((listener) => listener(error));
      else this.#complaint = { error, at: now() };
    }
  }

  /** Calls back whenever the connection drops, until the returned function is called. */
  onDrop(listener: () => void): () => void {
    this.#dropListeners.add(listener);
    return () => void this.#dropListeners.delete(listener);
  }

  hasDroppedSince(time: number): boolean {
    return this.#droppedAt >= time;
  }

  /** The broker's latest protocol error, such as that of a limit on subscriptions. */
  complaintSince(time: number): Error | undefined {
    return this.#complaint && this.#complaint.at >= time ? this.#complaint.error : undefined;
  }

  /** Reports the permissions that one service lacks, once for each kind, until the returned function is called. */
  onDenial(subjects: Subjects, report: (error: Error) => void): () => void {
    const seen = new Set<string>();
    const listener = (error: PermissionViolationError): void => {
      const tokens = error.subject.split(".");
      const isOurs = tokens.includes(subjects.stream) || error.subject.startsWith(`millrace.${subjects.service}.`);
      // Later tokens number the messages.
      const kind = tokens.slice(0, tokens[1] === "API" ? undefined : 3).join(".");
      if (isOurs && seen.size < seen.add(kind).size) report(error);
    };
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }
}
