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
    for (let run = Chain.head[binAt(bin)]; run !== 0; run = Link.next[run]) {
      const surplus = Page.span[run] - span;
      if (surplus < 0) continue;
      mapUpTo(startOf(run) + span * PAGE_WORDS);
      unfile(run);
      if (surplus > 0) file(run + span * ENTRY_WORDS, surplus);
      label(run, span, 0);
      Pages.free[PAGES] -= span;
      return run;
    }
  }
  return 0;
}

export function returnPages(run: Address): void {
  let span = Page.span[run];
  Pages.free[PAGES] += span;
  const after = run + span * ENTRY_WORDS;
  if (Page.isFree[after]) span += unfile(after);
  const before = run - ENTRY_WORDS;
  if (Page.isFree[before]) {
    run -= Page.span[before] * ENTRY_WORDS;
    span += unfile(run);
  }
  file(run, span);
}

function binIndex(span: number): number {
  return 31 - Math.clz32(span);
}

function binAt(index: number): Address {
  return PAGES + Pages.bins + index * Chain.words;
}

function label(run: Address, span: number, isFree: 0 | 1): void {
  const last = run + (span - 1) * ENTRY_WORDS;
  Page.span[run] = Page.span[last] = span;
  Page.isFree[run] = Page.isFree[last] = isFree;
}

/** Newest first: pages that were touched before cost no page fault. */
function file(run: Address, span: number): void {
  label(run, span, 1);
  prepend(binAt(binIndex(span)), run);
}

function unfile(run: Address): number {
  unlink(binAt(binIndex(Page.span[run])), run);
  return Page.span[run];
}
