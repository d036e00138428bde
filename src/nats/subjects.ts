/** The names that a service has on the broker. They are part of the wire format, and the same in every version. */

import { Dialect } from "../memory/codec/mod.ts";
import { invalid } from "../runtime/describe.ts";

/** Safe in a subject, where it is one token and no wildcard, and in the name of the stream's folder. */
const TOKEN = /^[\w-]{1,64}$/;

/** A request's *ticket* is `<caller>.<number>`: the end of its subject, and of its answer's. */
export class Subjects {
  readonly service: string;
  readonly stream: string;
  readonly consumer = "servers";
  readonly ping: string;

  constructor(action: string, service: unknown) {
    if (typeof service !== "string" || !TOKEN.test(service)) {
      throw invalid(action, "its name", 'from 1 to 64 ASCII letters, digits, "_" and "-"', service);
    }
    this.service = service;
    this.stream = `millrace_${service}`;
    this.ping = `millrace.${service}.ping`;
  }

  request(ticket: string): string {
    return `millrace.${this.service}.request.${ticket}`;
  }

  answer(ticket: string): string {
    return `millrace.${this.service}.answer.${ticket}`;
  }

  running(ticket: string): string {
    return `millrace.${this.service}.running.${ticket}`;
  }
}

/** Whether `filter` matches every subject that `subject` does. Only the filter may hold a `>`. */
export function covers(filter: string, subject: string): boolean {
  const wanted = filter.split(".");
  const tokens = subject.split(".");
  const isOpen = wanted.at(-1) === ">";
  if (isOpen ? tokens.length < wanted.length : tokens.length !== wanted.length) return false;
  return wanted.every((token, index) => token === ">" || token === "*" || token === tokens[index]);
}

/** The ticket in the subject of a request or an answer, if it is one that can be answered. */
export function ticketOf(subject: string): string | undefined {
  const tokens = subject.split(".").slice(3);
  return tokens.length === 2 && tokens.every((token) => TOKEN.test(token)) ? tokens.join(".") : undefined;
}

/** A caller says in its name that it reads version 2, as the bytes of version 1 are frozen. */
export const CALLER_PREFIX = "v2_";

export function versionReadBy(ticket: string): Dialect {
  return ticket.startsWith(CALLER_PREFIX) ? Dialect.version2 : Dialect.version1;
}
