/**
 * Rare requests from the owner to one pool thread, such as for its thread-local value. They go by `postMessage`, which
 * a graph's messages never do.
 */

import {
  type Attachment,
  bufferWith,
  decode,
  encode,
  type Encoded,
  encodeThrown,
  regionOf,
} from "../memory/codec/mod.ts";
import { lock, locked } from "../memory/lock.ts";
import type { Address } from "../memory/struct.ts";
import { keepAlive } from "../runtime/host.ts";
import { exitThread, parentPort, type ThreadHandle } from "../runtime/threads.ts";
import { thisWorker, Worker } from "./worker.ts";
import { unlockAndNotify, wake } from "./sleep.ts";

/** The key that marks the library's posts, as users' code can post on the same channel. */
const ENVELOPE = "@millrace/flow";

type Request = { id: number; topic: string; argument: unknown } | "stop";

/** The value is encoded with the library's codec, so that it arrives exactly as a message would. */
interface Reply {
  readonly id: number;
  readonly failed: boolean;
  readonly bytes: ArrayBufferLike;
  readonly attachments: readonly Attachment[];
}

const handlers = new Map<string, (argument: never) => unknown>();
const openRequests = new Map<
  number,
  { handle: ThreadHandle; resolve(value: unknown): void; reject(error: unknown): void }
>();
let lastId = 0;

/**
 * Registers the handler for a topic, and returns the function with which the owner asks a thread. Call it at a module's
 * top level, so that every thread has the handler.
 */
export function defineRequest<Argument, Answer>(
  topic: string,
  answer: (argument: Argument) => Answer | Promise<Answer>,
): (thread: { readonly handle: ThreadHandle; readonly worker: Address }, argument: Argument) => Promise<Answer> {
  handlers.set(topic, answer);
  return ({ handle, worker }, argument) =>
    new Promise((resolve, reject) => {
      openRequests.set(++lastId, { handle, resolve: resolve as (value: unknown) => void, reject });
      keepAlive(true);
      handle.postMessage({ [ENVELOPE]: { id: lastId, topic, argument } });
      lock();
      Worker.pendingRequests[worker]++;
      wake(worker);
      unlockAndNotify(false);
    });
}

export function hasOpenRequests(): boolean {
  return openRequests.size > 0;
}

/** Settles the request that `posted` replies to. Ignores anything else that a pool thread posts. Owner only. */
export function receiveReply(posted: unknown): void {
  const reply = unwrap<Reply>(posted);
  const request = reply && openRequests.get(reply.id);
  if (!reply || !request) return;
  openRequests.delete(reply.id);
  const value = decode(regionOf(reply.bytes), 0, reply.bytes.byteLength, reply.attachments);
  if (reply.failed) request.reject(value);
  else request.resolve(value);
}

/** Asks a thread to exit, which it does if its event loop still runs, and rejects its open requests. Owner only. */
export function dismiss(handle: ThreadHandle, cause: Error): void {
  handle.postMessage({ [ENVELOPE]: "stop" });
  for (const [id, request] of openRequests) {
    if (request.handle !== handle) continue;
    openRequests.delete(id);
    request.reject(cause);
  }
}

/** Starts answering requests on this pool thread. The listener also keeps the thread alive while it is parked. */
export function serveRequests(): void {
  parentPort().on("message", async (posted) => {
    const request = unwrap<Request>(posted);
    if (request === undefined) return;
    if (request === "stop") exitThread();
    locked(() => Worker.pendingRequests[thisWorker]--);
    try {
      reply(request.id, false, encode(await handlers.get(request.topic)!(request.argument as never)));
    } catch (error) {
      reply(request.id, true, encodeThrown(error));
    }
  });
}

function reply(id: number, failed: boolean, encoded: Encoded): void {
  const [bytes, attachments] = [bufferWith(encoded), [...encoded.attachments]];
  parentPort().postMessage({ [ENVELOPE]: { id, failed, bytes, attachments } satisfies Reply });
}

function unwrap<T>(posted: unknown): T | undefined {
  return (posted as { [ENVELOPE]?: T } | null | undefined)?.[ENVELOPE];
}
