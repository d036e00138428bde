/** Starting a call. */

import { RefusedError } from "../body/errors.ts";
import { enter, leave, section } from "../body/section.ts";
import { beginCall, discard } from "../engine/lineage.ts";
import type { Address } from "../memory/struct.ts";
import { onAbort } from "../runtime/abort.ts";
import { type AsyncContext, currentContext } from "../runtime/async_context.ts";
import { checkMilliseconds, checkSignal, invalid } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import { pool } from "../scheduler/pool.ts";
import type { Caller } from "./calls.ts";
import type { GraphCore } from "./core.ts";
import { type InputPort, inputPortOf, outputPortOf } from "./ports.ts";
import { makeRoom } from "./puts.ts";
import { abandonCallAfter } from "./watchdog.ts";

/** Options of `Graph.call`. */
export interface CallOptions {
  /** Aborts this call alone: its remaining work stops, and it rejects with the signal's reason. */
  signal?: AbortSignal;
  /** With `false`, a full entry rejects the call with a `RefusedError`. Default: wait for room. */
  wait?: boolean;
  /** Milliseconds from an abort until a body that still runs is abandoned, as after a timeout. Default: never. */
  grace?: number;
}

const ACTION = "make a call";
const OPTIONS = ["signal", "wait", "grace"];

/** Implements `Graph.call`. Throws at once for a bad argument, an aborted signal, or a refusal with `wait: false`. */
export function startCall(
  core: GraphCore,
  entry: unknown,
  value: unknown,
  exit: unknown,
  options: CallOptions,
): Promise<unknown[]> {
  checkOptions(ACTION, options, OPTIONS);
  const { signal, wait = true, grace = Infinity } = options;
  const port = inputPortOf(ACTION, "its entry", entry);
  const end = exit === undefined ? undefined : outputPortOf(ACTION, "its exit", exit);
  const foreignPort = port.vertex.graph !== core ? port : end?.vertex.graph !== core ? end : undefined;
  if (foreignPort) throw new Error(`Cannot ${ACTION} as node "${foreignPort.vertex.name}" belongs to another graph`);
  checkSignal(ACTION, signal);
  if (typeof wait !== "boolean") throw invalid(ACTION, "wait", "true or false", wait);
  const graceMs = checkMilliseconds(ACTION, "grace", grace);
  signal?.throwIfAborted();
  if (core.closed || core.isKnownToBeCancelled) return core.rejectStopped();

  pool?.loop.takeOver();
  const settings = {
    exit: end?.outlet ?? 0,
    wait,
    signal,
    graceMs,
    context: core.needsContexts ? currentContext() : undefined,
  };
  const begin = (message: Address): Promise<unknown[]> => open(port, message, settings);
  if (wait) return port.send(value, signal, begin);
  const message = port.storeAtOnce(value);
  if (message === 0) throw new RefusedError(port.vertex.name);
  return begin(message);
}

interface CallSettings {
  readonly exit: Address;
  readonly wait: boolean;
  readonly signal: AbortSignal | undefined;
  readonly graceMs: number;
  readonly context: AsyncContext | undefined;
}

/** Opens a call record, offers `message` as the call's first, and returns the promise of its results. */
function open(
  port: InputPort<unknown>,
  message: Address,
  { exit, wait, signal, graceMs, context }: CallSettings,
): Promise<unknown[]> {
  const core = port.vertex.graph;
  const { calls, puts } = core;
  let caller!: Caller;
  const answer = new Promise<unknown[]>((resolve, reject) => caller = { resolve, reject, failure: undefined });
  let withdraw: (() => boolean) | undefined;
  const abort = (error: unknown): void => {
    if (core.closed) return;
    section(() => {
      if (graceMs !== Infinity && calls.isOpen(call, caller)) abandonCallAfter(core, call, graceMs);
      calls.abort(call, caller, error);
      withdraw?.();
    });
  };

  let call = calls.hasSpare ? calls.open(exit, caller, context) : 0;
  if (call === 0 || !port.inject(message, call)) {
    enter();
    if (!wait) makeRoom(port.inlet);
    const offered = puts.offer(port.inlet, beginCall(message, call ||= calls.open(exit, caller, context)));
    if (offered === "accepted") {
      port.countAccepted();
    } else if (offered === "must wait" && (wait || core.isCancelled)) {
      withdraw = puts.enqueue(port.inlet, message, { admitted() {}, failed: abort });
    } else {
      if (offered === "must wait") discard(message);
      calls.abort(call, caller, new RefusedError(port.vertex.name));
    }
    leave();
  }

  if (signal === undefined) return answer;
  // A lightweight body may have run in `leave`, and aborted the signal before there is a listener.
  if (signal.aborted) abort(signal.reason);
  return answer.finally(onAbort(signal, () => abort(signal.reason)));
}
