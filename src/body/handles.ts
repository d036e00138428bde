/** The resource handles that a body is given. */

import { Handle, Ticket, ticketsOf } from "../engine/grants.ts";
import type { Address } from "../memory/struct.ts";
import { read } from "../memory/values.ts";

/** The limiter of each `Resource` record. Filled only on the owner. */
export const lenders: Map<Address, { readonly handles: readonly unknown[] }> = new Map();

/** Returns the handles in a grant: copies for a threaded body, and the originals for a closure. */
export function handlesOf(grant: Address, threaded: boolean): unknown[] {
  return ticketsOf(grant).map((ticket) => {
    const handle = Ticket.handle[ticket];
    return threaded ? read(Handle.copy[handle]) : lenders.get(Ticket.limiter[ticket])!.handles[Handle.index[handle]];
  });
}
