/** Telling which line a body failed on. */

import { reword } from "../body/errors.ts";
import type { SourceCursor } from "../sources/cursor.ts";

/** What errors said before a line was added, in case one is thrown again. */
const firstMessages = new WeakMap<object, string>();

export function addLocation(thrown: unknown, source: SourceCursor, origin: number): void {
  if (source.locate === undefined) return;
  const { message } = Object(thrown) as Partial<Error>;
  if (typeof message !== "string") return;
  if (!firstMessages.has(thrown as Error)) firstMessages.set(thrown as Error, message);
  reword(thrown as Error, `${firstMessages.get(thrown as Error)} (${source.locate(origin)})`);
}
