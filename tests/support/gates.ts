/** Counters in shared memory, with which tests hold bodies at a known point and see what overlaps. */

/** Pass one in `data` or in a message: it stays shared. */
export type Counter = Int32Array<SharedArrayBuffer>;

export function counter(): Counter {
  return new Int32Array(new SharedArrayBuffer(4));
}

export function valueOf(counter: Counter): number {
  return Atomics.load(counter, 0);
}

/** Adds to a counter, wakes those who wait on it, and returns its new value. */
export function bump(counter: Counter, by = 1): number {
  const value = Atomics.add(counter, 0, by) + by;
  Atomics.notify(counter, 0);
  return value;
}

/** Resolves once the counter has reached `least`. It blocks no thread, so it works with no pool too. */
export async function reaches(counter: Counter, least = 1): Promise<void> {
  for (let value = valueOf(counter); value < least; value = valueOf(counter)) {
    await Atomics.waitAsync(counter, 0, value).value;
  }
}

/** Blocks this thread until the counter has reached `least`. */
export function blockUntil(counter: Counter, least = 1): void {
  for (let value = valueOf(counter); value < least; value = valueOf(counter)) Atomics.wait(counter, 0, value);
}

/** Holds bodies until the test opens it, and records how many were inside at once. */
export interface Gate {
  readonly entered: Counter;
  readonly inside: Counter;
  readonly peak: Counter;
  readonly opened: Counter;
}

export function gate(): Gate {
  return { entered: counter(), inside: counter(), peak: counter(), opened: counter() };
}

/** Lets `count` more bodies through, in the order in which they entered; by default all, from now on. */
export function open(gate: Gate, count = 2 ** 24): void {
  bump(gate.opened, count);
}

/** Counts a body in, and returns its turn. */
export function enter({ entered, inside, peak }: Gate): number {
  const overlap = bump(inside);
  for (let seen = valueOf(peak); seen < overlap;) seen = Atomics.compareExchange(peak, 0, seen, overlap);
  return bump(entered);
}

export function exit({ inside }: Gate): void {
  bump(inside, -1);
}

/** For an async body: enters, waits to be let through, and exits. */
export async function pass(gate: Gate): Promise<void> {
  await reaches(gate.opened, enter(gate));
  exit(gate);
}

/** The same for a sync body on a pool thread, which it blocks. */
export function passBlocking(gate: Gate): void {
  blockUntil(gate.opened, enter(gate));
  exit(gate);
}
