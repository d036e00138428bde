/** Probes of the host. Edge hosts have no `process`, so nothing here assumes one. */

interface HostProcess {
  readonly argv: string[];
  readonly env: Record<string, string | undefined>;
  cwd(): string;
  readonly execArgv: readonly string[];
  getBuiltinModule?(name: string): unknown;
  on?(event: string, listener: (value: unknown) => void): void;
  exit(code: number): never;
  /** The internal function with which `exit` ends the thread. */
  reallyExit?(code: number): void;
}

interface Timer {
  ref(): void;
  unref(): void;
}

interface Timers {
  setImmediate(callback: () => void): void;
  setTimeout(callback: () => void, ms: number): Timer;
  clearTimeout(timer: Timer): void;
  setInterval(callback: () => void, ms: number): Timer;
}

const host = globalThis as unknown as {
  process?: HostProcess;
  navigator?: { hardwareConcurrency?: number; userAgent?: string };
  Deno?: { permissions: { querySync(permission: object): { state: string } } };
  Bun?: { gc(synchronously: boolean): void };
};

/** With Node compatibility on, workerd has Node's modules, but as stubs whose timers die with their request. */
const isWorkerd = host.navigator?.userAgent === "Cloudflare-Workers";

export const isDeno: boolean = host.Deno !== undefined;

export const isBun: boolean = host.Bun !== undefined;

export const hostProcess: HostProcess | undefined = isWorkerd ? undefined : host.process;

/** A host without Node's modules, where timers and I/O belong to the request that started them, and die with it. */
export const isEdge: boolean = hostProcess === undefined;

/** The environment, for recognising tools. Deno would ask for a permission, and runs none of those tools. */
export const toolEnvironment: HostProcess["env"] = isDeno ? {} : hostProcess?.env ?? {};

/** Also true on a pool thread, which jest's transforms do not reach. */
export const isJest: boolean = toolEnvironment.JEST_WORKER_ID !== undefined;

/** One of Node's modules, where the host has it. A static `node:` import would not load at the edge. */
export function builtin<T>(name: string): T | undefined {
  return hostProcess?.getBuiltinModule?.(`node:${name}`) as T | undefined;
}

/** Twice the growth of outside memory at which V8 starts a full collection. */
const BALLAST_BYTES = 128 * 2 ** 20;

/**
 * Returns the real timer or clock, which tests may fake. It is read at load time, and if fake timers are already
 * installed, from where they keep the original.
 */
function unfaked<T>(name: string, found: T): T {
  const fake = (setTimeout as { clock?: Record<string, T | undefined> }).clock;
  return fake?.[`_${name}`] ?? found;
}

const timers = builtin<Timers>("timers") ?? globalThis as unknown as Timers;
const startTimer = unfaked("setTimeout", timers.setTimeout);
const stopTimer = unfaked("clearTimeout", timers.clearTimeout);
const startInterval = unfaked("setInterval", timers.setInterval);
const startImmediate = isEdge ? undefined : unfaked("setImmediate", timers.setImmediate);
const clock = unfaked("performance", performance);

/** The longest delay that a timer honours. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

/** Milliseconds on this thread's monotonic clock. */
export function now(): number {
  return clock.now();
}

/** Whole milliseconds on the wall clock, which may jump, but is the cheaper to read. */
export const wallMs: () => number = unfaked("Date", Date).now;

let originCorrection = 0;

/** When this thread's clock started, in milliseconds since the epoch, corrected to agree with the owner's clock. */
export function clockOrigin(): number {
  return clock.timeOrigin + originCorrection;
}

/** How far the wall clock has jumped since this thread started: it may have been set, or the machine suspended. */
export function wallShift(): number {
  const read = (): number => wallMs() - now() - clock.timeOrigin;
  // If the OS suspends the thread between the two clock reads, the result is too low. So take the largest of three.
  return Math.max(read(), read(), read());
}

/**
 * Aligns a new thread's `clockOrigin` with the owner's, given the owner's `wallShift`. A gap under 1 ms is only
 * rounding.
 */
export function alignClock(ownersShift: number): void {
  const gap = wallShift() - ownersShift;
  originCorrection = Math.abs(gap) < 1 ? 0 : gap;
}

/** How many threads the machine can run at once. */
export function availableParallelism(): number {
  return host.navigator?.hardwareConcurrency ??
    builtin<{ availableParallelism(): number }>("os")?.availableParallelism() ?? 1;
}

/** Calls back once the event loop has served its timers and I/O. */
export function afterTurn(callback: () => void): void {
  if (startImmediate) startImmediate(callback);
  else startTimer(callback, 0);
}

/** Resolves once the event loop has served its timers and I/O. */
export function nextTurn(): Promise<void> {
  return new Promise(afterTurn);
}

/** A timeout that keeps the process alive. Returns a function that clears it. */
export function foregroundTimeout(callback: () => void, ms: number): () => void {
  const timer = startTimer(callback, ms);
  return () => stopTimer(timer);
}

/**
 * Like `foregroundTimeout`, but lets the process exit. At the edge, where it would die with its request, it never
 * fires.
 */
export function backgroundTimeout(callback: () => void, ms: number): () => void {
  return isEdge ? () => {} : looseTimeout(callback, ms);
}

/** A timeout that fires on any host, and keeps none alive. */
export function looseTimeout(callback: () => void, ms: number): () => void {
  const timer = startTimer(callback, ms);
  // At the edge it is a number.
  timer.unref?.();
  return () => stopTimer(timer);
}

/** Whether `promise` settles within `ms`. */
export function settlesWithin(promise: Promise<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const clear = ms <= MAX_DELAY_MS ? foregroundTimeout(() => resolve(false), ms) : undefined;
    const settled = (): void => {
      clear?.();
      resolve(true);
    };
    promise.then(settled, settled);
  });
}

let anchor: Timer | undefined;
let anchored = false;

/** Keeps the process alive, or lets it go. A pending `Atomics.waitAsync` holds no runtime open. */
export function keepAlive(wanted: boolean): void {
  if (wanted === anchored) return;
  anchored = wanted;
  if (!isEdge) anchor ??= startInterval(() => {}, MAX_DELAY_MS);
  if (wanted) anchor?.ref();
  else anchor?.unref();
}

/**
 * Forces a garbage collection. No runtime counts a received shared buffer towards its next collection, so dead ones
 * would pile up. V8 cannot be told to collect, but does so when a large plain buffer is allocated, whose pages are
 * never touched.
 */
export function collectSharedGarbage(): void {
  if (host.Bun) return host.Bun.gc(true);
  try {
    new ArrayBuffer(BALLAST_BYTES);
  } catch {
    // V8 has collected before giving up.
  }
}

/** Tells the user of something that has no caller to be thrown to. */
export function warn(text: string): void {
  console.warn(`[millrace] ${text}`);
}

const said = new Set<string>();

export function warnOnce(text: string, topic: string = text): void {
  if (said.size < said.add(topic).size) warn(text);
}

/** Whether Deno gives a permission without asking the user. Other runtimes never ask. */
export function isGranted(permission: { name: string; path?: string }): boolean {
  return host.Deno === undefined || host.Deno.permissions.querySync(permission).state === "granted";
}
