/** What a benchmark is made of. Every figure is a cost, so lower is better. */

/** Figures for one run that replace the harness's own. */
export interface Reading {
  /** Milliseconds, unless the row has another unit. */
  readonly cost: number;
  readonly cpuMs?: number;
}

/** A side that is set up and can run again and again. Only `run` is timed. */
export interface Trial {
  run(): Reading | void | Promise<Reading | void>;
  /** Throws unless the latest run gave the right result. */
  check(): void | Promise<void>;
  close?(): void | Promise<void>;
}

/** One way to do a row's work. Each side gets a process of its own. */
export interface Side {
  readonly name: string;
  /** What the figures of one run are divided by. */
  readonly operations: number;
  open(): Trial | Promise<Trial>;
}

/** A least `speed` or a greatest `cost`, as a multiple of the best peer's. `atMost` is a cost in the row's unit. */
export type Target = { readonly speed: number } | { readonly cost: number } | { readonly atMost: number };

export interface Row {
  /** What filters match. */
  readonly name: string;
  readonly work: string;
  readonly ours: Side;
  readonly peers: readonly Side[];
  readonly targets: readonly Target[];
  /** For a cost that is not time. */
  readonly unit?: string;
  readonly warmups?: number;
  readonly rounds?: number;
}

/** Thrown by `open` when the machine lacks a peer, which is then skipped with a notice. */
export class Unavailable extends Error {}

/** The threads that every side gets, unless its row says otherwise. */
export const threads = 2;

/** Messages to send, and the number that the result of each must come to. */
export interface Stream<In> {
  readonly count: number;
  /** Called outside the timing, to build the messages and what is expected of them. */
  load(): { message(index: number): In; expected(index: number): number };
}
