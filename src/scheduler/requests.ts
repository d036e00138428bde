/** Rare questions from the owner to one pool thread, such as for its thread-local value. Messages never go this way. */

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

/** Users' code can post on the same channel, so ours is wrapped. */
const ENVELOPE = "@millrace/flow";

type Request = { id: number; topic: string; argument: unknown } | "stop";

/** Encoded, so that the value arrives exactly as a message would. */
interface Reply {
  readonly id: number;
  readonly failed: boolean;
  readonly bytes: ArrayBufferLike;
  readonly attachments: readonly Attachment[];
}

const handlers = new Map<string, (argument: never) => unknown>();
const open = new Map<number, { handle: ThreadHandle; resolve(value: unknown): void; reject(error: unknown): void }>();
let lastId = 0;

/** Declares a question at a module's top level, and returns the function with which the owner asks it. */
export function question<Argument, Answer>(
  topic: string,
  answer: (argument: Argument) => Answer | Promise<Answer>,
): (thread: { readonly handle: ThreadHandle; readonly worker: Address }, argument: Argument) => Promise<Answer> {
  handlers.set(topic, answer);
  return ({ handle, worker }, argument) =>
    new Promise((resolve, reject) => {
      open.set(++lastId, { handle, resolve: resolve as (value: unknown) => void, reject });
      keepAlive(true);
      handle.postMessage({ [ENVELOPE]: { id: lastId, topic, argument } });
      lock();
      Worker.questions[worker]++;
      wake(worker);
      unlockAndNotify(false);
    });
}

export function hasOpenRequests(): boolean {
  return open.size > 0;
}

/** Takes whatever a pool thread posted to the owner. */
export function receiveReply(posted: unknown): void {
  const reply = unwrap<Reply>(posted);
  const request = reply && open.get(reply.id);
  if (!reply || !request) return;
  open.delete(reply.id);
  const value = decode(regionOf(reply.bytes), 0, reply.bytes.byteLength, reply.attachments);
  if (reply.failed) request.reject(value);
  else request.resolve(value);
}

/** Tells a thread to end, should its event loop still turn, and fails what it has not answered. */
export function dismiss(handle: ThreadHandle, cause: Error): void {
  handle.postMessage({ [ENVELOPE]: "stop" });
  for (const [id, request] of open) {
    if (request.handle !== handle) continue;
    open.delete(id);
    request.reject(cause);
  }
}

/** Starts answering. The listener is also what keeps a parked pool thread alive. */
export function serveRequests(): void {
  parentPort().on("message", async (posted) => {
    const request = unwrap<Request>(posted);
    if (request === undefined) return;
    if (request === "stop") exitThread();
    locked(() => Worker.questions[thisWorker]--);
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
