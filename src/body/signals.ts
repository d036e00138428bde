/** Abort signals that follow state in shared memory. Each thread has its own. */

/** The reason to abort, if there is one by now. */
type Probe = () => Error | undefined;

const watches = new Set<SignalWatch>();

/**
 * A signal whose `aborted` asks the probe each time, so it is current even in a busy loop. Its event fires then, or
 * when the thread is next nudged.
 */
export class SignalWatch {
  readonly signal: AbortSignal;
  readonly #controller = new AbortController();
  #probe: Probe | undefined;

  constructor(probe: Probe) {
    this.#probe = probe;
    const signal = this.signal = this.#controller.signal;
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
    watches.add(this);
    this.poll();
  }

  poll(): void {
    const reason = this.#probe?.();
    if (reason !== undefined) this.abort(reason);
  }

  abort(reason: Error): void {
    if (this.#probe === undefined) return;
    this.end();
    this.#controller.abort(reason);
  }

  /** Leaves the signal as it is for good. */
  end(): void {
    this.#probe = undefined;
    watches.delete(this);
  }
}

export function pollSignals(): void {
  for (const watch of watches) watch.poll();
}
