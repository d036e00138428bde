/** An intrusive doubly linked list: its members are `Link`s inside other records. It has no lock of its own. */

import { type Address, struct } from "./struct.ts";

export const Link = struct({ next: "int", previous: "int" });
export const Chain = struct({ head: "int", tail: "int", size: "int" });

/** Inserts `link` before `successor`, or at the end if that is 0. */
export function insertBefore(chain: Address, link: Address, successor: Address): void {
  const previous = successor === 0 ? Chain.tail[chain] : Link.previous[successor];
  Link.next[link] = successor;
  Link.previous[link] = previous;
  if (previous === 0) Chain.head[chain] = link;
  else Link.next[previous] = link;
  if (successor === 0) Chain.tail[chain] = link;
  else Link.previous[successor] = link;
  Chain.size[chain]++;
}

export function append(chain: Address, link: Address): void {
  insertBefore(chain, link, 0);
}

export function prepend(chain: Address, link: Address): void {
  insertBefore(chain, link, Chain.head[chain]);
}

export function unlink(chain: Address, link: Address): void {
  const next = Link.next[link];
  const previous = Link.previous[link];
  if (previous === 0) Chain.head[chain] = next;
  else Link.next[previous] = next;
  if (next === 0) Chain.tail[chain] = previous;
  else Link.previous[next] = previous;
  Chain.size[chain]--;
}

/** Returns the records in a chain, whose links lie `offset` words into them. The caller may unlink while iterating. */
export function members(chain: Address, offset = 0): Address[] {
  const records: Address[] = [];
  for (let link = Chain.head[chain]; link !== 0; link = Link.next[link]) records.push(link - offset);
  return records;
}
