/** Abort signals that follow state in shared memory. Each thread has its own. */

import { Aborts, abortsSince } from "../engine/aborts.ts";
import { ABORTS } from "../memory/areas.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { allowManyListeners } from "../runtime/abort.ts";
import { currentContext } from "../runtime/async_context.ts";
import { isMain } from "../runtime/threads.ts";
import { section } from "./section.ts";

/** Returns the reason to abort, or `undefined` if there is none yet. */
type Probe = () => Error | undefined;

/** This thread's live watches, keyed by the address of their graph and also by that of their call. */
const watches = new Map<Address, Set<SignalWatch>>();
let abortsSeen = 0;

onAttach(() => abortsSeen = 0);

/**
 * A signal whose `aborted` calls the probe on each read, so it is current even in a busy loop. Its `abort` event fires
 * on such a read, or at the thread's next maintenance.
 */
export class SignalWatch {
  readonly signal: AbortSignal;
  readonly #controller = new AbortController();
  /** The async context of the body that asked for the signal. Listeners run in it. */
  readonly #context = isMain ? currentContext() : undefined;
  readonly #subjects: readonly Address[];
  #probe: Probe | undefined;

  constructor(subjects: readonly Address[], probe: Probe) {
    this.#subjects = subjects;
    this.#probe = probe;
    const signal = this.signal = this.#controller.signal;
    allowManyListeners(signal);
    const current = (name: "aborted" | "reason") => (): unknown => {
      this.poll();
      return Reflect.get(AbortSignal.prototype, name, signal);
    };
    const throwIfAborted = (): void => {
      if (signal.aborted) throw signal.reason;
    };
    Object.defineProperties(signal, {
      aborted: { get: current("aborted") },
      reason: { get: current("reason") },
      throwIfAborted: { value: throwIfAborted },
    });
    for (const subject of subjects) watches.set(subject, (watches.get(subject) ?? new Set()).add(this));
    this.poll();
  }

  poll(): void {
    const reason = this.#probe?.();
    if (reason !== undefined) this.abort(reason);
  }

  abort(reason: Error): void {
    if (this.#probe === undefined) return;
    this.end();
    if (this.#context) this.#context.run(() => this.#controller.abort(reason));
    else this.#controller.abort(reason);
  }

  /** Stops watching, so that the signal never changes again. */
  end(): void {
    this.#probe = undefined;
    for (const subject of this.#subjects) {
      if (watches.get(subject)?.delete(this) && watches.get(subject)!.size === 0) watches.delete(subject);
    }
  }
}

/** Fires the signals of the graphs and calls that were aborted since this thread last checked. */
export function fireAbortedSignals(): void {
  if (Aborts.count[ABORTS] === abortsSeen) return;
  pollSignals(section(() => {
    const subjects = abortsSince(abortsSeen);
    abortsSeen = Aborts.count[ABORTS];
    return subjects;
  }));
}

/** Polls the watches of these graphs and calls, or by default all of this thread's. */
export function pollSignals(subjects: Iterable<Address> = watches.keys()): void {
  for (const subject of subjects) for (const watch of watches.get(subject) ?? []) watch.poll();
}
