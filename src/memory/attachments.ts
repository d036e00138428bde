/**
 * Attachments: values in messages that cannot be stored in the heap, such as a shared buffer or a `Blob`. A message
 * holds only an id. Every thread keeps its own table from ids to values, and gets the updates to that table over a
 * `MessageChannel` from each other thread.
 *
 * All posting happens under the lock, and the channels have no listeners but are read on demand. So a value is in a
 * thread's channel before any message that names it can reach that thread, whether or not any event loop is turning.
 *
 * A thread in a long body does not read its channels, which would then keep every posted value alive. So past a limit
 * the thread is marked `behind`: it is sent no new values, and takes no work until another thread has sent it the live
 * ones that it missed.
 */

import { collectSharedGarbage } from "../runtime/host.ts";
import { openChannel, type Port, receive } from "../runtime/threads.ts";
import { ATTACHMENTS } from "./areas.ts";
import type { Attachment } from "./codec/mod.ts";
import { type Address, onAttach, struct } from "./struct.ts";

/**
 * Any thread, under the lock. `posts` counts posts, and is also read atomically without the lock, to skip reading empty
 * channels. `staleKiB` is the size of the freed values that sleeping threads may still hold.
 */
const Attachments = struct({ lastId: "int", posts: "int", staleKiB: "int" });

/**
 * A thread's attachment state, which any thread may touch. `unreadKiB` is the size of the freed values that its unread
 * channels keep alive, and is atomic. The rest is under the lock: `state` is a `PeerState`, and unless that is
 * `current`, `lastSent` is the last id that the thread was sent.
 */
export const Peer = struct({ unreadKiB: "int", state: "int", lastSent: "int" });

/** Whether a thread is sent every attachment, has been cut off for not reading, or has asked for what it missed. */
export const PeerState = { current: 0, behind: 1, asking: 2 } as const;

/**
 * The block that represents an attachment in messages. `header` is its `Block`, `heapWords` is how much it counts
 * towards the heap's size, and `origin` is the `Peer` that added it.
 */
export const Attached = struct({ header: { words: 4 }, id: "int", kib: "int", heapWords: "int", origin: "int" });

const STALE_KIB = { atLeast: 16, forWaking: 1024, forLeavingBehind: 32 * 1024 };
const COLLECT_BYTES = 32 * 2 ** 20;

interface Entry {
  readonly id: number;
  readonly block: Address;
  /** The bytes that may become garbage when the value is freed. 0 for a buffer that was counted on an earlier send. */
  readonly newBytes: number;
  /**
   * Cleared when the value is freed, because a `Map`'s old storage can keep the entry alive until a full collection.
   */
  value?: Attachment;
}

type TableUpdate = { add: Entry } | { forget: number } | { joined: Address; port: Port } | { left: Address };

/** The channels to the other threads, by their `Peer`. */
const ports = new Map<Address, Port>();
const byId = new Map<number, Entry>();
const byObject = new WeakMap<object, Entry>();
/** Ids whose `forget` was read from one channel before their `add` from another. The late `add` is then ignored. */
const endedEarly = new Set<number>();
let self: Address = 0;
let owner: Address = 0;
let postsSeen = 0;
let forgottenBytes = 0;

onAttach(() => {
  for (const port of ports.values()) port.close();
  for (const entry of byId.values()) entry.value = undefined;
  for (const table of [ports, byId, endedEarly]) table.clear();
  postsSeen = 0;
});

/** Records this thread's `Peer` and the owner's. A pool thread also passes the port that `admitPeer` returned. */
export function joinPeers(own: Address, owners: Address, port?: Port): void {
  self = own;
  owner = owners;
  if (port) ports.set(owners, port);
}

/** Returns the block that already represents `value` in messages, or 0. Under the lock. */
export function findAttachment(value: Attachment): Address {
  readUpdates();
  const entry = typeof value === "string" ? undefined : byObject.get(value);
  return entry?.value ? entry.block : 0;
}

/**
 * Gives `value` an id and posts it to the other threads, after marking `behind` any that has too much unread. Under the
 * lock.
 */
export function addAttachment(value: Attachment, block: Address): void {
  readUpdates();
  for (const peer of ports.keys()) {
    const hasTooMuchUnread = peer !== owner && Atomics.load(Peer.unreadKiB, peer) > STALE_KIB.forLeavingBehind;
    if (!hasTooMuchUnread || Peer.state[peer] !== PeerState.current) continue;
    Peer.state[peer] = PeerState.behind;
    Peer.lastSent[peer] = Attachments.lastId[ATTACHMENTS];
  }
  do Attachments.lastId[ATTACHMENTS]++; while (byId.has(Attachments.lastId[ATTACHMENTS]));
  const newBytes = typeof value === "object" && byObject.has(value) ? 0 : weightOf(value);
  Attached.id[block] = Attachments.lastId[ATTACHMENTS];
  Attached.kib[block] = Math.min(STALE_KIB.forLeavingBehind, Math.max(STALE_KIB.atLeast, newBytes / 1024));
  Attached.origin[block] = self;
  announce({ add: { id: Attached.id[block], block, value, newBytes } }, block);
}

/** Tells the threads that have the block's value to drop it, as no message refers to it any more. Under the lock. */
export function forgetAttachment(block: Address): void {
  readUpdates();
  const kib = Attached.kib[block];
  Attachments.staleKiB[ATTACHMENTS] = Math.min(STALE_KIB.forWaking, Attachments.staleKiB[ATTACHMENTS] + kib);
  for (const peer of ports.keys()) {
    if (peer !== owner && Peer.state[peer] === PeerState.current) Atomics.add(Peer.unreadKiB, peer, kib);
  }
  announce({ forget: Attached.id[block] }, block);
}

/**
 * Returns whether enough has been freed to wake every thread to drop it, and if so resets the count. Under the lock.
 */
export function takeStaleAttachments(): boolean {
  if (Attachments.staleKiB[ATTACHMENTS] < STALE_KIB.forWaking) return false;
  Attachments.staleKiB[ATTACHMENTS] = 0;
  return true;
}

/** Returns an attachment's value. The caller must hold a message that refers to `block`, and needs no lock. */
export function attachmentOf(block: Address): Attachment {
  if (!byId.has(Attached.id[block])) readUpdates();
  return byId.get(Attached.id[block])!.value!;
}

/** Drops freed values, and forces a garbage collection after enough of them. Not under the lock, as that is slow. */
export function tidyAttachments(): void {
  readUpdates();
  if (forgottenBytes < COLLECT_BYTES || ports.size === 0) return;
  forgottenBytes = 0;
  collectSharedGarbage();
}

/**
 * Sends an `asking` thread the live values that it missed, if this thread is `current`. Returns whether it did. Under
 * the lock.
 */
export function supplyPeer(peer: Address): boolean {
  if (Peer.state[peer] !== PeerState.asking || Peer.state[self] !== PeerState.current) return false;
  readUpdates();
  for (const add of byId.values()) if (!knows(peer, add.block)) ports.get(peer)!.postMessage({ add });
  Atomics.store(Peer.unreadKiB, peer, 0);
  Peer.state[peer] = PeerState.current;
  countPost();
  return true;
}

/**
 * Connects a thread that is about to start to all others, and returns its port to the owner. On the owner, under the
 * lock.
 */
export function admitPeer(peer: Address): Port {
  readUpdates();
  const [ours, theirs] = openChannel();
  for (const [other, port] of ports) {
    const [toNew, toOld] = openChannel();
    port.postMessage({ joined: peer, port: toNew }, [toNew]);
    ours.postMessage({ joined: other, port: toOld }, [toOld]);
  }
  for (const add of byId.values()) ours.postMessage({ add });
  ports.set(peer, ours);
  countPost();
  return theirs;
}

/** Disconnects a thread that can post no more. The owner, under the lock. */
export function dismissPeer(peer: Address): void {
  readUpdates();
  ports.get(peer)?.close();
  ports.delete(peer);
  announce({ left: peer });
}

function weightOf(value: Attachment): number {
  if (typeof value === "string") return value.length;
  const { byteLength, size } = value as { byteLength?: number; size?: number };
  return byteLength ?? size ?? 0;
}

/** Whether `peer` has been sent the block's value, or added it. Ids wrap, so they are compared by their difference. */
function knows(peer: Address, block: Address): boolean {
  return Peer.state[peer] === PeerState.current || Attached.origin[block] === peer ||
    (Peer.lastSent[peer] - Attached.id[block] | 0) >= 0;
}

/** Applies `update` here and posts it to the other threads. With a `block`, only to those that have its value. */
function announce(update: TableUpdate, block: Address = 0): void {
  if (block === 0 || knows(self, block)) apply(update);
  for (const [peer, port] of ports) if (block === 0 || knows(peer, block)) port.postMessage(update);
  countPost();
}

function countPost(): void {
  postsSeen = Atomics.add(Attachments.posts, ATTACHMENTS, 1) + 1 | 0;
}

/**
 * Applies the updates in this thread's channels. It needs no lock: a sender increments `posts` only after posting, so
 * every post that the loaded count includes is readable, and any other changes the count for the next call.
 */
function readUpdates(): void {
  const posts = Atomics.load(Attachments.posts, ATTACHMENTS);
  if (posts === postsSeen) return;
  postsSeen = posts;
  Atomics.store(Peer.unreadKiB, self, 0);
  for (const port of ports.values()) readChannel(port);
}

function readChannel(port: Port): void {
  for (let update = receive(port); update !== undefined; update = receive(port)) apply(update as TableUpdate);
}

function apply(update: TableUpdate): void {
  if ("add" in update) {
    if (endedEarly.delete(update.add.id)) return;
    byId.set(update.add.id, update.add);
    if (typeof update.add.value === "object") byObject.set(update.add.value, update.add);
  } else if ("forget" in update) {
    const entry = byId.get(update.forget);
    if (entry === undefined) return void endedEarly.add(update.forget);
    byId.delete(update.forget);
    // The collector counts strings by itself.
    if (typeof entry.value === "object") forgottenBytes += entry.newBytes;
    entry.value = undefined;
  } else if ("joined" in update) {
    ports.set(update.joined, update.port);
  } else {
    const port = ports.get(update.left);
    if (port === undefined) return;
    readChannel(port);
    port.close();
    ports.delete(update.left);
  }
}
