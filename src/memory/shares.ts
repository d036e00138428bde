/**
 * Users' shared buffers, which cannot be stored in the heap. Each travels as an id, and every thread keeps its own table
 * from ids to buffers, fed by a channel from every other thread.
 *
 * All posting happens under the lock, and the channels have no listeners but are read on demand. So a buffer is in a
 * thread's channel before any message that names it can reach that thread, whether or not any event loop is turning.
 */

import { collectSharedGarbage } from "../runtime/host.ts";
import { openChannel, type Port, receive } from "../runtime/threads.ts";
import { SHARES } from "./areas.ts";
import { type Address, onAttach, struct } from "./struct.ts";

/** `posts` tells a thread whether its channels have news. `staleKiB` weighs the buffers that sleepers still hold. */
const Shares = struct({ lastId: "int", posts: "int", staleKiB: "int" });

const STALE_KIB = { atLeast: 16, limit: 1024 };
const COLLECT_BYTES = 32 * 2 ** 20;
const OWNER = 0;

interface Entry {
  readonly id: number;
  readonly block: Address;
  /** What may become garbage when it is forgotten. 0 for a buffer that is sent again, and so has been counted. */
  readonly newBytes: number;
  /** Cleared when it is forgotten: a table's old storage can keep the entry alive until a full collection. */
  buffer?: SharedArrayBuffer;
}

type News = { add: Entry } | { forget: number } | { joined: number; port: Port } | { left: number };

const peers = new Map<number, Port>();
const byId = new Map<number, Entry>();
const byBuffer = new WeakMap<SharedArrayBuffer, Entry>();
/** Ids whose end was read from one channel before their start from another. */
const endedEarly = new Set<number>();
let postsSeen = 0;
let forgottenBytes = 0;

onAttach(() => {
  for (const port of peers.values()) port.close();
  for (const entry of byId.values()) entry.buffer = undefined;
  for (const table of [peers, byId, endedEarly]) table.clear();
  postsSeen = 0;
});

/** The block that stands for `buffer` in messages now, or 0. Under the lock. */
export function findShare(buffer: SharedArrayBuffer): Address {
  catchUpOnShares();
  const entry = byBuffer.get(buffer);
  return entry?.buffer ? entry.block : 0;
}

/** Makes `buffer` known to every thread, and returns its id. Under the lock. */
export function addShare(buffer: SharedArrayBuffer, block: Address): number {
  catchUpOnShares();
  do Shares.lastId[SHARES]++; while (byId.has(Shares.lastId[SHARES]));
  const id = Shares.lastId[SHARES];
  announce({ add: { id, block, buffer, newBytes: byBuffer.has(buffer) ? 0 : buffer.byteLength } });
  return id;
}

/** Under the lock. */
export function forgetShare(id: number): void {
  catchUpOnShares();
  const weight = Math.max(STALE_KIB.atLeast, byId.get(id)!.newBytes / 1024);
  Shares.staleKiB[SHARES] = Math.min(STALE_KIB.limit, Shares.staleKiB[SHARES] + weight);
  announce({ forget: id });
}

/** Whether it is time to wake every thread, to let go of forgotten buffers. True once. Under the lock. */
export function takeStaleShares(): boolean {
  if (Shares.staleKiB[SHARES] < STALE_KIB.limit) return false;
  Shares.staleKiB[SHARES] = 0;
  return true;
}

/** The buffer of a message that this thread holds. */
export function sharedBuffer(id: number): SharedArrayBuffer {
  if (!byId.has(id)) catchUpOnShares();
  return byId.get(id)!.buffer!;
}

/** Lets go of forgotten buffers. Not under the lock, as it may collect garbage. */
export function tidyShares(): void {
  catchUpOnShares();
  if (forgottenBytes < COLLECT_BYTES || peers.size === 0) return;
  forgottenBytes = 0;
  collectSharedGarbage();
}

/** Reads this thread's channels. Posts are counted once made, so none that was counted is missed. */
function catchUpOnShares(): void {
  const posts = Atomics.load(Shares.posts, SHARES);
  if (posts === postsSeen) return;
  postsSeen = posts;
  for (const port of peers.values()) readChannel(port);
}

/** Connects a thread that is about to start to all others, and returns its way in. The owner, under the lock. */
export function admitPeer(thread: number): Port {
  catchUpOnShares();
  const [ours, theirs] = openChannel();
  for (const [other, port] of peers) {
    const [toNew, toOld] = openChannel();
    port.postMessage({ joined: thread, port: toNew }, [toNew]);
    ours.postMessage({ joined: other, port: toOld }, [toOld]);
  }
  for (const add of byId.values()) ours.postMessage({ add });
  peers.set(thread, ours);
  postsSeen = Atomics.add(Shares.posts, SHARES, 1) + 1 | 0;
  return theirs;
}

/** A new thread's side of `admitPeer`. */
export function joinPeers(port: Port): void {
  peers.set(OWNER, port);
}

/** Disconnects a thread that can post no more. The owner, under the lock. */
export function dismissPeer(thread: number): void {
  catchUpOnShares();
  peers.get(thread)?.close();
  peers.delete(thread);
  announce({ left: thread });
}

function announce(news: News): void {
  apply(news);
  for (const port of peers.values()) port.postMessage(news);
  postsSeen = Atomics.add(Shares.posts, SHARES, 1) + 1 | 0;
}

function readChannel(port: Port): void {
  for (let news = receive(port); news !== undefined; news = receive(port)) apply(news as News);
}

function apply(news: News): void {
  if ("add" in news) {
    if (endedEarly.delete(news.add.id)) return;
    byId.set(news.add.id, news.add);
    byBuffer.set(news.add.buffer!, news.add);
  } else if ("forget" in news) {
    const entry = byId.get(news.forget);
    if (entry === undefined) return void endedEarly.add(news.forget);
    byId.delete(news.forget);
    forgottenBytes += entry.newBytes;
    entry.buffer = undefined;
  } else if ("joined" in news) {
    peers.set(news.joined, news.port);
  } else {
    const port = peers.get(news.left);
    if (port === undefined) return;
    readChannel(port);
    port.close();
    peers.delete(news.left);
  }
}
