/**
 * Library objects of which every thread has its own counterpart, such as thread-locals. Such an object is encoded as a
 * number, its *ticket*, from which the receiving thread finds the counterpart.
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
