/**
 * What a message holds that cannot be stored in the heap, such as a shared buffer or a `Blob`. Each travels as an id, and
 * every thread keeps its own table from ids to values, fed by a channel from every other thread.
 *
 * All posting happens under the lock, and the channels have no listeners but are read on demand. So a value is in a
 * thread's channel before any message that names it can reach that thread, whether or not any event loop is turning.
 *
 * A thread in a long body reads nothing, and its channels would keep every value that has passed. So it is left behind: it
 * is sent no more, and takes no work until another thread has sent it those that are still alive.
 */

import { collectSharedGarbage } from "../runtime/host.ts";
import { openChannel, type Port, receive } from "../runtime/threads.ts";
import { ATTACHMENTS } from "./areas.ts";
import type { Attachment } from "./codec/mod.ts";
import { type Address, onAttach, struct } from "./struct.ts";

/** `posts` tells a thread whether its channels have news. `staleKiB` weighs the values that sleepers still hold. */
const Attachments = struct({ lastId: "int", posts: "int", staleKiB: "int" });

/**
 * A thread, as the others see it. `unreadKiB` weighs the dead values in its channels, and is atomic. The rest is under the
 * lock: a `Standing`, and unless that is current, the last id that it was sent.
 */
export const Peer = struct({ unreadKiB: "int", standing: "int", lastSent: "int" });

export const Standing = { current: 0, behind: 1, asking: 2 } as const;

/** The block that stands for one in messages. `heapWords` is what it counts for in the heap, and `origin` is a `Peer`. */
export const Attached = struct({ header: { words: 4 }, id: "int", kib: "int", heapWords: "int", origin: "int" });

const STALE_KIB = { atLeast: 16, forWaking: 1024, forLeavingBehind: 32 * 1024 };
const COLLECT_BYTES = 32 * 2 ** 20;

interface Entry {
  readonly id: number;
  readonly block: Address;
  /** What may become garbage when it is forgotten. 0 for a buffer that is sent again, and so has been counted. */
  readonly newBytes: number;
  /** Cleared when it is forgotten: a table's old storage can keep the entry alive until a full collection. */
  value?: Attachment;
}

type News = { add: Entry } | { forget: number } | { joined: Address; port: Port } | { left: Address };

/** The channels to the other threads, by their `Peer`. */
const ports = new Map<Address, Port>();
const byId = new Map<number, Entry>();
const byObject = new WeakMap<object, Entry>();
/** Ids whose end was read from one channel before their start from another. */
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

/** Names this thread's `Peer` and the owner's. A pool thread also gives the port that `admitPeer` returned. */
export function joinPeers(own: Address, owners: Address, port?: Port): void {
  self = own;
  owner = owners;
  if (port) ports.set(owners, port);
}

/** The block that stands for `value` in messages now, or 0. Under the lock. */
export function findAttachment(value: Attachment): Address {
  catchUpOnNews();
  const entry = typeof value === "string" ? undefined : byObject.get(value);
  return entry?.value ? entry.block : 0;
}

/** Makes `value` known to every thread. Under the lock. */
export function addAttachment(value: Attachment, block: Address): void {
  catchUpOnNews();
  for (const peer of ports.keys()) {
    const isSwamped = peer !== owner && Atomics.load(Peer.unreadKiB, peer) > STALE_KIB.forLeavingBehind;
    if (!isSwamped || Peer.standing[peer] !== Standing.current) continue;
    Peer.standing[peer] = Standing.behind;
    Peer.lastSent[peer] = Attachments.lastId[ATTACHMENTS];
  }
  do Attachments.lastId[ATTACHMENTS]++; while (byId.has(Attachments.lastId[ATTACHMENTS]));
  const newBytes = typeof value === "object" && byObject.has(value) ? 0 : weightOf(value);
  Attached.id[block] = Attachments.lastId[ATTACHMENTS];
  Attached.kib[block] = Math.min(STALE_KIB.forLeavingBehind, Math.max(STALE_KIB.atLeast, newBytes / 1024));
  Attached.origin[block] = self;
  announce({ add: { id: Attached.id[block], block, value, newBytes } }, block);
}

/** Under the lock. */
export function forgetAttachment(block: Address): void {
  catchUpOnNews();
  const kib = Attached.kib[block];
  Attachments.staleKiB[ATTACHMENTS] = Math.min(STALE_KIB.forWaking, Attachments.staleKiB[ATTACHMENTS] + kib);
  for (const peer of ports.keys()) {
    if (peer !== owner && Peer.standing[peer] === Standing.current) Atomics.add(Peer.unreadKiB, peer, kib);
  }
  announce({ forget: Attached.id[block] }, block);
}

/** Whether it is time to wake every thread, to let go of forgotten values. True once. Under the lock. */
export function takeStaleAttachments(): boolean {
  if (Attachments.staleKiB[ATTACHMENTS] < STALE_KIB.forWaking) return false;
  Attachments.staleKiB[ATTACHMENTS] = 0;
  return true;
}

/** The value of a block that this thread holds. */
export function attachmentOf(block: Address): Attachment {
  if (!byId.has(Attached.id[block])) catchUpOnNews();
  return byId.get(Attached.id[block])!.value!;
}

/** Lets go of forgotten values. Not under the lock, as it may collect garbage. */
export function tidyAttachments(): void {
  catchUpOnNews();
  if (forgottenBytes < COLLECT_BYTES || ports.size === 0) return;
  forgottenBytes = 0;
  collectSharedGarbage();
}

/** Sends a thread that is asking all that it has missed, if this one has it. Returns whether it did. Under the lock. */
export function supplyPeer(peer: Address): boolean {
  if (Peer.standing[peer] !== Standing.asking || Peer.standing[self] !== Standing.current) return false;
  catchUpOnNews();
  for (const add of byId.values()) if (!knows(peer, add.block)) ports.get(peer)!.postMessage({ add });
  Atomics.store(Peer.unreadKiB, peer, 0);
  Peer.standing[peer] = Standing.current;
  countPost();
  return true;
}

/** Connects a thread that is about to start to all others, and returns its way in. The owner, under the lock. */
export function admitPeer(peer: Address): Port {
  catchUpOnNews();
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
  catchUpOnNews();
  ports.get(peer)?.close();
  ports.delete(peer);
  announce({ left: peer });
}

function weightOf(value: Attachment): number {
  if (typeof value === "string") return value.length;
  const { byteLength, size } = value as { byteLength?: number; size?: number };
  return byteLength ?? size ?? 0;
}

/** Whether the thread has been sent the block's value, or made it. Ids wrap. */
function knows(peer: Address, block: Address): boolean {
  return Peer.standing[peer] === Standing.current || Attached.origin[block] === peer ||
    (Peer.lastSent[peer] - Attached.id[block] | 0) >= 0;
}

/** News about a `block` goes only to those who know of it. */
function announce(news: News, block: Address = 0): void {
  if (block === 0 || knows(self, block)) apply(news);
  for (const [peer, port] of ports) if (block === 0 || knows(peer, block)) port.postMessage(news);
  countPost();
}

function countPost(): void {
  postsSeen = Atomics.add(Attachments.posts, ATTACHMENTS, 1) + 1 | 0;
}

/** Reads this thread's channels. Posts are counted once made, so none that was counted is missed. */
function catchUpOnNews(): void {
  const posts = Atomics.load(Attachments.posts, ATTACHMENTS);
  if (posts === postsSeen) return;
  postsSeen = posts;
  Atomics.store(Peer.unreadKiB, self, 0);
  for (const port of ports.values()) readChannel(port);
}

function readChannel(port: Port): void {
  for (let news = receive(port); news !== undefined; news = receive(port)) apply(news as News);
}

function apply(news: News): void {
  if ("add" in news) {
    if (endedEarly.delete(news.add.id)) return;
    byId.set(news.add.id, news.add);
    if (typeof news.add.value === "object") byObject.set(news.add.value, news.add);
  } else if ("forget" in news) {
    const entry = byId.get(news.forget);
    if (entry === undefined) return void endedEarly.add(news.forget);
    byId.delete(news.forget);
    // The collector counts strings by itself.
    if (typeof entry.value === "object") forgottenBytes += entry.newBytes;
    entry.value = undefined;
  } else if ("joined" in news) {
    ports.set(news.joined, news.port);
  } else {
    const port = ports.get(news.left);
    if (port === undefined) return;
    readChannel(port);
    port.close();
    ports.delete(news.left);
  }
}
