/** The async context in which each node and each call was made. Owner only. */

import { type Address, onAttach } from "../memory/struct.ts";
import { type AsyncContext, currentContext } from "../runtime/async_context.ts";

/** Keyed by the address of the node or call. A call has an entry only if the owner may run code for it. */
export const contexts: Map<Address, AsyncContext> = new Map();

onAttach(() => contexts.clear());

/** The context for a node's work on a message of `call`, which may be 0. */
export function contextOf(node: Address, call: Address = 0): AsyncContext {
  return (call === 0 ? undefined : contexts.get(call)) ?? contexts.get(node) ?? currentContext();
}
