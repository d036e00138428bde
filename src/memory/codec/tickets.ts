/**
 * Objects of the library's own that every thread has a counterpart of. One travels between threads as a number.
 *
 * @module
 */

import { malformed } from "./failures.ts";

export abstract class Ticketed {
  /** The number from which `fromTicket` makes its counterpart. 0 if it has none. */
  abstract ticket(): number;
}

export let fromTicket = (_ticket: number): object => {
  throw malformed("it holds an object that only a pool's threads know");
};

export function onTicket(make: typeof fromTicket): void {
  fromTicket = make;
}
