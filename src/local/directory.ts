/**
 * Which threads have a value of each thread-local, and of each instance of one. Any thread, under the lock. The values
 * themselves stay with their threads, which come here only for their first.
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
 * A definition's entry lasts while it has registrations, and `about` is a message with its key. An instance's lasts until
 * it is closed, and `about` holds its definition's `CodeRef`. Its `need` is set once it has travelled.
 */
export const LocalEntry = struct({
  link: Link,
  about: "int",
  fingerprint: "int",
  location: "int",
  registrations: Chain,
  id: "float",
  argument: "int",
  need: "int",
  isClosed: "int",
});

/** `bucket` is a message with the thread's shared array, if it has one. */
export const Registration = struct({ link: Link, entry: "int", thread: "int", bucket: "int" });

const INSTANCE_LISTS = 256;

/** The option `count`, as `register` takes it. */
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

/** In the order in which threads first asked. `entry` may be 0. */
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

/** 0 if the thread has died. */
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

/** The same, made if need be, for a registration that is about to follow. */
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

/** It takes over the messages `about` and `argument`. */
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
  // The head of a list is a word like any `next`.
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

/** A module that was reloaded with other code has thread-locals of its own. */
function keyOf({ module, index }: CodeRef): string {
  return `${module.version} ${index} ${module.url}`;
}
