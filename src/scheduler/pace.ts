/** Keeps a user's loop of awaits that never wait from starving the event loop. */

import { nextTurn, now } from "../runtime/host.ts";
import { SLICE_MS } from "./work.ts";

const CALLS_PER_CLOCK_READ = 32;

let calls = 0;
let lastTurn = 0;

/** Every few milliseconds, a promise of the event loop's next turn. */
export function pace(): Promise<void> | undefined {
  if (++calls < CALLS_PER_CLOCK_READ) return undefined;
  calls = 0;
  if (now() - lastTurn < SLICE_MS) return undefined;
  return nextTurn().then(() => void (lastTurn = now()));
}
