/**
 * Which threads have a value of each thread-local. Any thread, under the lock. The values themselves stay with their
 * threads, which come here only for their first.
 */

import { THREAD_LOCALS as DIRECTORY } from "../memory/areas.ts";
import { append, Chain, Link, members, unlink } from "../memory/chain.ts";
import { allocate, free } from "../memory/heap.ts";
import { freeMessage } from "../memory/message.ts";
import { type Address, struct } from "../memory/struct.ts";
import { read, storeCopy } from "../memory/values.ts";
import { checkInteger } from "../runtime/describe.ts";
import type { ModuleRef } from "../scheduler/modules.ts";
import { haveSameCode } from "../scheduler/prints.ts";
import { type CodeRef, mismatchError } from "../scheduler/registry.ts";
import { here, Seat, seats } from "../scheduler/seat.ts";

/** `url` is a message. An entry lasts while it has registrations. */
const Entry = struct({ link: Link, url: "int", index: "int", print: "int", place: "int", registrations: Chain });

/** `bucket` is a message with the thread's shared array, if it has one. */
export const Registration = struct({ link: Link, entry: "int", thread: "int", bucket: "int" });

/** The option `count`, as `register` takes it. */
export function checkCount(action: string, count: number | undefined): number {
  return count === undefined ? Infinity : checkInteger(action, "count", count, 1);
}

/** Registers this thread. Dead threads do not count towards `count`, or a replacement would be one too many. */
export function register(ref: CodeRef, count: number): Address {
  const found = findEntry(ref);
  const known = { ...ref, print: Entry.print[found], place: Entry.place[found] };
  if (found !== 0 && !haveSameCode(known, ref)) throw mismatchError(ref);
  if (count !== Infinity && registrationsOf(ref).filter((other) => seatOf(other) !== 0).length >= count) {
    throw new RangeError(
      `Cannot give one more thread a value of ${describeLocal(ref)} as its count is ${count}: ` +
        "raise count, or leave it out. The owner counts as a thread too",
    );
  }
  const entry = found || addEntry(ref);
  const registration = allocate(Registration.words);
  Registration.entry[registration] = entry;
  Registration.thread[registration] = Seat.thread[here];
  append(entry + Entry.registrations, registration);
  return registration;
}

export function unregister(registration: Address): void {
  const entry = Registration.entry[registration];
  unlink(entry + Entry.registrations, registration);
  free(registration);
  if (Chain.size[entry + Entry.registrations] > 0) return;
  unlink(DIRECTORY, entry);
  freeMessage(Entry.url[entry]);
  free(entry);
}

/** In the order in which threads first asked. */
export function registrationsOf(ref: CodeRef): Address[] {
  const entry = findEntry(ref);
  return entry === 0 ? [] : members(entry + Entry.registrations);
}

export function allRegistrations(): Address[] {
  return members(DIRECTORY).flatMap((entry) => members(entry + Entry.registrations));
}

/** 0 if the thread has died. */
export function seatOf(registration: Address): Address {
  return seats().find((seat) => Seat.thread[seat] === Registration.thread[registration]) ?? 0;
}

export function describeLocal({ label, index, module: { url } }: CodeRef): string {
  return `${label} (definition ${index + 1} of ${url || "its module"})`;
}

function findEntry({ module, index }: CodeRef): Address {
  const url = keyOf(module);
  let entry = Chain.head[DIRECTORY];
  while (entry !== 0 && (Entry.index[entry] !== index || read(Entry.url[entry]) !== url)) entry = Link.next[entry];
  return entry;
}

function addEntry({ module, index, print, place }: CodeRef): Address {
  const entry = allocate(Entry.words);
  Entry.url[entry] = storeCopy(keyOf(module));
  Entry.index[entry] = index;
  Entry.print[entry] = print;
  Entry.place[entry] = place;
  append(DIRECTORY, entry);
  return entry;
}

/** A module that was reloaded with other code has thread-locals of its own. */
function keyOf({ url, version }: ModuleRef): string {
  return `${version} ${url}`;
}
