/** The public shapes of ports. */

/** Options of {@linkcode Receiver.put}. */
export interface PutOptions {
  /** Stops the wait. The message is then not delivered, and the promise rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** A node or port that takes messages. */
export interface Receiver<in T> {
  /** Offers a message without waiting. False, from a full or refusing node or a cancelled graph, leaves it with you. */
  readonly tryPut: (message: T) => boolean;
  /**
   * Waits for room, behind earlier puts, and delivers the message. Rejects if the graph is cancelled, or with a
   * `RefusedError` where no wait could help.
   */
  readonly put: (message: T, options?: PutOptions) => Promise<void>;
}

/** A node or port that emits messages. One that keeps none has nothing to get or reserve. */
export interface Sender<out T> {
  /** Takes the next message, if one is held. */
  tryGet(): { value: T } | undefined;
  /** Looks at the next message, and holds it back until it is released or consumed. A join cannot be reserved. */
  tryReserve(): { value: T } | undefined;
  /** Makes the reserved message available again. False if there is none. */
  tryRelease(): boolean;
  /** Removes the reserved message. False if there is none. */
  tryConsume(): boolean;
}

/** The start of an edge. A node with several output ports stands for the first. */
export type EdgeSource<T> = Sender<T> | { readonly outputPorts: readonly [Sender<T>, ...unknown[]] };

/** The end of an edge. A node with several input ports stands for the first. */
export type EdgeTarget<T> = Receiver<T> | { readonly inputPorts: readonly [Receiver<T>, ...unknown[]] };

/** A {@linkcode Receiver} for each element of a tuple type. */
export type Receivers<T extends readonly unknown[]> = { readonly [Index in keyof T]: Receiver<T[Index]> };

/** A {@linkcode Sender} for each element of a tuple type. */
export type Senders<T extends readonly unknown[]> = { readonly [Index in keyof T]: Sender<T[Index]> };
