/** Limiters whose handles are gates, and so record their own use. */

import { ResourceLimiter } from "@millrace/flow";
import { type Gate, gate, valueOf } from "../support/gates.ts";

export function limiterOf(handles: number): ResourceLimiter<Gate> {
  return new ResourceLimiter(Array.from({ length: handles }, gate));
}

/** For each handle, the most bodies that had it at once. */
export function peaksOf({ handles }: ResourceLimiter<Gate>): number[] {
  return handles.map(({ peak }) => valueOf(peak));
}

export function usesOf({ handles }: ResourceLimiter<Gate>): number {
  return handles.reduce((uses, { entered }) => uses + valueOf(entered), 0);
}
