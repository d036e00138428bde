/** Starting, stopping and talking to threads, over `node:worker_threads`, which all three runtimes have. */

import { builtin, hostProcess, isBun, isDeno, isJest } from "./host.ts";

/** One end of a channel between two threads. */
export interface Port {
  postMessage(message: unknown, transfer?: Port[]): void;
  on(event: "message", listener: (message: unknown) => void): void;
  close(): void;
}

type WorkerEvent = "online" | "message" | "error" | "exit";

/** A thread, as its parent sees it. */
export interface ThreadHandle {
  readonly threadId?: number;
  postMessage(message: unknown): void;
  on(event: WorkerEvent, listener: (value: unknown) => void): void;
  unref(): void;
  terminate(): Promise<unknown>;
}

interface WorkerThreads {
  Worker: new (
    url: URL,
    options: { workerData: unknown; transferList: Port[]; argv: string[]; env: unknown },
  ) => ThreadHandle;
  SHARE_ENV: unknown;
  MessageChannel: new () => { port1: Port; port2: Port };
  receiveMessageOnPort(port: Port): { message: unknown } | undefined;
  parentPort: Port | null;
  workerData?: { [BOOT_KEY]?: unknown } | null;
}

const BOOT_KEY = "@millrace/flow";

const threads = builtin<WorkerThreads>("worker_threads");

/** Whether the host appears to have threads. Only a thread's first message proves it. */
export const hasThreads: boolean = typeof threads?.Worker === "function" && typeof SharedArrayBuffer === "function";

/**
 * What `startThread` gave this thread, if it did start it. It comes through `workerData` because a bundle runs before
 * the boot module's own body could set a flag.
 */
export const bootData: unknown = threads?.workerData?.[BOOT_KEY];

/** How many threads to start in one turn of the event loop. Deno blocks the caller while a thread boots. */
export const STARTS_AT_ONCE: number = isDeno ? 8 : Infinity;

/** Starts a thread that imports `url`, and that does not keep the process alive. */
export function startThread(
  url: string,
  data: unknown,
  transferList: Port[],
  listeners: Record<WorkerEvent, (value: unknown) => void>,
): ThreadHandle {
  // Deno refuses to start a worker from an http(s) URL, which a JSR import has, but a data: module may import one.
  const boot = new URL(`data:text/javascript,${encodeURIComponent(`import ${JSON.stringify(url)};`)}`);
  const handle = new threads!.Worker(boot, {
    workerData: { [BOOT_KEY]: data },
    transferList,
    // For code that runs before the library can set them. Only Node leaves out the script.
    argv: isDeno || isBun ? hostProcess!.argv.slice(2) : ["[pool thread]", ...hostProcess!.argv.slice(2)],
    env: isJest ? hostProcess!.env : threads!.SHARE_ENV,
  });
  for (const event of Object.keys(listeners) as WorkerEvent[]) handle.on(event, listeners[event]);
  handle.unref();
  return handle;
}

/**
 * Stops a thread by force where that works. Deno reports a terminated thread as gone while it spins on, so there the
 * thread is left to stop by itself, and its exit event stays true.
 */
export function stopThread(handle: ThreadHandle): void {
  if (!isDeno) handle.terminate().catch(() => {});
}

/** Ends the calling pool thread at once, without unwinding. */
export function exitThread(): never {
  return hostProcess!.exit(0);
}

/**
 * Makes a second `process.exit` throw on Deno. There a thread may keep running for a turn after the first, and a second
 * would spin for ever, so that the thread would never be reported dead.
 */
export function guardAgainstSecondExit(): void {
  const reallyExit = isDeno && hostProcess!.reallyExit;
  if (!reallyExit) return;
  hostProcess!.reallyExit = (code) => {
    hostProcess!.reallyExit = () => {
      throw new Error("The thread is exiting already");
    };
    reallyExit(code);
  };
}

/** A pool thread's channel to its parent. */
export function parentPort(): Port {
  return threads!.parentPort!;
}

/** Two connected ports. */
export function openChannel(): [Port, Port] {
  const { port1, port2 } = new threads!.MessageChannel();
  return [port1, port2];
}

/** The next message on a port that has no listener, without waiting for the event loop. */
export function receive(port: Port): unknown {
  // On Deno, a `CryptoKey` that a thread receives before its first use of `crypto.subtle` cannot be cloned again.
  if (isDeno) void crypto.subtle;
  return threads!.receiveMessageOnPort(port)?.message;
}

/**
 * False inside a pool thread. A program whose bodies are in its main file, or that is bundled, puts its top-level work
 * under `if (isMain)`, because every pool thread imports that file.
 */
export const isMain: boolean = bootData === undefined;
