/**
 * The directory, in the heap, of which threads have a value of each thread-local and of each instance. Any thread may
 * use it, under the lock. The values stay on their threads, so `local()` comes here only to make one.
 */

import { INSTANCES, THREAD_LOCALS } from "../memory/areas.ts";
import { append, Chain, Link, members, unlink } from "../memory/chain.ts";
import { allocate, free } from "../memory/heap.ts";
import { freeMessage } from "../memory/message.ts";
import { type Address, struct, wide, Word } from "../memory/struct.ts";
import { read, storeCopy } from "../memory/values.ts";
import { checkInteger } from "../runtime/describe.ts";
import { dropNeededModule } from "../modules/needs.ts";
import { haveSameCode } from "../modules/fingerprints.ts";
import { type CodeRef, mismatchError } from "../modules/registry.ts";
import { thisWorker, Worker, workers } from "../scheduler/worker.ts";

/**
 * A definition or an instance. A definition's entry lasts while it has registrations, and is in the list
 * `THREAD_LOCALS`. An instance's lasts until it is closed, and is in the chained hash table `INSTANCES`.
 */
export const LocalEntry = struct({
  link: Link,
  /** A message with a definition's key (see `keyOf`), or for an instance, its definition's `CodeRef`. */
  about: "int",
  /** With `location`, identifies a definition's code, to detect a thread that has loaded other code. */
  fingerprint: "int",
  location: "int",
  registrations: Chain,
  /** An instance's id, or 0 for a definition. */
  id: "float",
  /** A message with an instance's argument. */
  argument: "int",
  /** From `addNeededModule`, once an instance has been sent in a value, so that threads import its definition. */
  need: "int",
  isClosed: "int",
});

/** Records that one thread has a value of one entry. */
export const Registration = struct({
  link: Link,
  entry: "int",
  /** The thread's id, which unlike its index is not reused. */
  thread: "int",
  /** A message with the thread's shared array, or 0. */
  bucket: "int",
});

const INSTANCE_LISTS = 256;

/** Checks the option `count`, and returns it, or `Infinity` if it was left out. */
export function checkCount(action: string, count: number | undefined): number {
  return count === undefined ? Infinity : checkInteger(action, "count", count, 1);
}

/** Registers this thread. Dead threads do not count towards `count`, or a replacement would be one too many. */
export function register(entry: Address, ref: CodeRef, count: number): Address {
  if (count !== Infinity && registrationsIn(entry).filter((other) => workerOf(other) !== 0).length >= count) {
    throw new RangeError(
      `Cannot give one more thread a value of ${describeLocal(ref)} as its count is ${count}: ` +
        "raise count, or leave it out. The owner counts as a thread too",
    );
  }
  const registration = allocate(Registration.words);
  Registration.entry[registration] = entry;
  Registration.thread[registration] = Worker.threadId[thisWorker];
  append(entry + LocalEntry.registrations, registration);
  return registration;
}

/** Frees a registration, and with a definition's last one, its entry. */
export function unregister(registration: Address): void {
  const entry = Registration.entry[registration];
  unlink(entry + LocalEntry.registrations, registration);
  if (Registration.bucket[registration] !== 0) freeMessage(Registration.bucket[registration]);
  free(registration);
  if (Chain.size[entry + LocalEntry.registrations] > 0 || LocalEntry.id[wide(entry)] !== 0) return;
  unlink(THREAD_LOCALS, entry);
  freeMessage(LocalEntry.about[entry]);
  free(entry);
}

/** The entry's registrations, oldest first. `entry` may be 0. */
export function registrationsIn(entry: Address): Address[] {
  return entry === 0 ? [] : members(entry + LocalEntry.registrations);
}

export function allRegistrations(): Address[] {
  const entries = members(THREAD_LOCALS);
  for (let list = INSTANCES; list < INSTANCES + INSTANCE_LISTS; list++) {
    for (let entry = Word.at[list]; entry !== 0; entry = Link.next[entry]) entries.push(entry);
  }
  return entries.flatMap(registrationsIn);
}

/** The worker of a registration's thread, or 0 if that thread has died. */
export function workerOf(registration: Address): Address {
  return workers().find((worker) => Worker.threadId[worker] === Registration.thread[registration]) ?? 0;
}

export function describeLocal({ label, index, module: { url } }: CodeRef): string {
  return `${label} (definition ${index + 1} of ${url || "its module"})`;
}

/** A definition's entry, or 0. */
export function findEntry(ref: CodeRef): Address {
  const key = keyOf(ref);
  return members(THREAD_LOCALS).find((entry) => read(LocalEntry.about[entry]) === key) ?? 0;
}

/** A definition's entry, made if need be. Throws if it was made from other code. `register` must follow. */
export function openEntry(ref: CodeRef): Address {
  const found = findEntry(ref);
  if (found !== 0) {
    if (
      haveSameCode({ ...ref, fingerprint: LocalEntry.fingerprint[found], location: LocalEntry.location[found] }, ref)
    ) return found;
    throw mismatchError(ref);
  }
  const entry = allocate(LocalEntry.words);
  LocalEntry.about[entry] = storeCopy(keyOf(ref));
  LocalEntry.fingerprint[entry] = ref.fingerprint;
  LocalEntry.location[entry] = ref.location;
  append(THREAD_LOCALS, entry);
  return entry;
}

/** Adds an instance's entry, which takes ownership of the messages `about` and `argument`. */
export function addInstance(id: number, about: Address, argument: Address): void {
  const entry = allocate(LocalEntry.words);
  LocalEntry.id[wide(entry)] = id;
  LocalEntry.about[entry] = about;
  LocalEntry.argument[entry] = argument;
  Link.next[entry] = Word.at[listOf(id)];
  Word.at[listOf(id)] = entry;
}

/** An instance's entry, or 0 once it has been removed. */
export function findInstance(id: number): Address {
  let entry = Word.at[listOf(id)];
  while (entry !== 0 && LocalEntry.id[wide(entry)] !== id) entry = Link.next[entry];
  return entry;
}

export function removeInstance(entry: Address): void {
  registrationsIn(entry).forEach(unregister);
  // `next` is a link's first word, so the list's head can be treated as a link.
  let before = listOf(LocalEntry.id[wide(entry)]);
  while (Link.next[before] !== entry) before = Link.next[before];
  Link.next[before] = Link.next[entry];
  if (LocalEntry.need[entry] !== 0) dropNeededModule(LocalEntry.need[entry]);
  freeMessage(LocalEntry.about[entry]);
  freeMessage(LocalEntry.argument[entry]);
  free(entry);
}

function listOf(id: number): Address {
  return INSTANCES + Math.abs(id) % INSTANCE_LISTS;
}

/** A definition's key. It includes the version, so a module reloaded with other code has thread-locals of its own. */
function keyOf({ module, index }: CodeRef): string {
  return `${module.version} ${index} ${module.url}`;
}
