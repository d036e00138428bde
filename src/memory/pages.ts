/**
 * Hands out runs of whole pages, and merges neighbours as they come back, so that memory that once held small messages
 * can hold a large one. Any thread, under the lock.
 */

import { PAGE_TABLE, PAGES } from "./areas.ts";
import { Chain, Link, prepend, unlink } from "./chain.ts";
import { mapUpTo } from "./lock.ts";
import { type Address, repeat, struct } from "./struct.ts";

const PAGE_SHIFT = 12;
export const PAGE_WORDS: number = 1 << PAGE_SHIFT;

/** Bin `n` holds the free runs of 2^n pages or more, and fewer than twice that. */
const BINS = 18;

/** An entry of the page table. `span` and `isFree` are kept on a run's first and last page; the rest is the heap's. */
export const Page = struct({
  link: Link,
  span: "int",
  isFree: "int",
  sizeClass: "int",
  freeBlocks: "int",
  untouched: "int",
  used: "int",
});

export const Pages = struct({ total: "int", free: "int", bins: repeat(Chain, BINS) });

const ENTRY_WORDS = Page.words;

/** The table entry of the page that holds `address`. */
export function pageOf(address: Address): Address {
  return PAGE_TABLE + (address >>> PAGE_SHIFT) * ENTRY_WORDS;
}

/** The first word of the page that a table entry describes. */
export function startOf(page: Address): Address {
  return ((page - PAGE_TABLE) / ENTRY_WORDS) << PAGE_SHIFT;
}

/** Makes all of a new buffer free but for the fixed areas and the table, whose zeroed entries read as taken. */
export function formatPages(words: number): void {
  const total = Math.floor(words / PAGE_WORDS);
  const fixed = Math.ceil((PAGE_TABLE + (total + 1) * ENTRY_WORDS) / PAGE_WORDS);
  Pages.total[PAGES] = Pages.free[PAGES] = total - fixed;
  file(pageOf(fixed * PAGE_WORDS), total - fixed);
}

/** Takes a run of `span` pages and returns its first entry, or 0. */
export function takePages(span: number): Address {
  for (let bin = binIndex(span); bin < BINS; bin++) {
    for (let extent = Chain.head[binAt(bin)]; extent !== 0; extent = Link.next[extent]) {
      const surplus = Page.span[extent] - span;
      if (surplus < 0) continue;
      mapUpTo(startOf(extent) + span * PAGE_WORDS);
      unfile(extent);
      if (surplus > 0) file(extent + span * ENTRY_WORDS, surplus);
      label(extent, span, 0);
      Pages.free[PAGES] -= span;
      return extent;
    }
  }
  return 0;
}

export function returnPages(extent: Address): void {
  let span = Page.span[extent];
  Pages.free[PAGES] += span;
  const after = extent + span * ENTRY_WORDS;
  if (Page.isFree[after]) span += unfile(after);
  const before = extent - ENTRY_WORDS;
  if (Page.isFree[before]) {
    extent -= Page.span[before] * ENTRY_WORDS;
    span += unfile(extent);
  }
  file(extent, span);
}

function binIndex(span: number): number {
  return 31 - Math.clz32(span);
}

function binAt(index: number): Address {
  return PAGES + Pages.bins + index * Chain.words;
}

function label(extent: Address, span: number, isFree: 0 | 1): void {
  const last = extent + (span - 1) * ENTRY_WORDS;
  Page.span[extent] = Page.span[last] = span;
  Page.isFree[extent] = Page.isFree[last] = isFree;
}

/** Newest first: pages that were touched before cost no page fault. */
function file(extent: Address, span: number): void {
  label(extent, span, 1);
  prepend(binAt(binIndex(span)), extent);
}

function unfile(extent: Address): number {
  unlink(binAt(binIndex(Page.span[extent])), extent);
  return Page.span[extent];
}
