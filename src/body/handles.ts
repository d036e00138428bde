/** The resource handles that a body is given. */

import { Handle, Ticket, ticketsOf } from "../engine/grants.ts";
import type { Address } from "../memory/struct.ts";
import { read } from "../memory/values.ts";

/** The limiter of each `Resource` record. Only the owner has any, and so only closures get the handles themselves. */
export const lenders: Map<Address, { readonly handles: readonly unknown[] }> = new Map();

export function handlesOf(grant: Address, threaded: boolean): unknown[] {
  return ticketsOf(grant).map((ticket) => {
    const handle = Ticket.handle[ticket];
    return threaded ? read(Handle.copy[handle]) : lenders.get(Ticket.limiter[ticket])!.handles[Handle.index[handle]];
  });
}
