/**
 * The page allocator. It hands out extents, which are ranges of whole pages, by first fit from segregated free lists. A
 * freed extent is coalesced with its free neighbours through boundary tags, so that memory that once held small
 * messages can hold a large one. Any thread, under the lock.
 */

import { PAGE_TABLE, PAGES } from "./areas.ts";
import { Chain, Link, prepend, unlink } from "./chain.ts";
import { mapUpTo } from "./lock.ts";
import { type Address, repeat, struct } from "./struct.ts";

const PAGE_SHIFT = 12;
export const PAGE_WORDS: number = 1 << PAGE_SHIFT;

/** Bin `n` holds the free extents of 2^n pages or more, and fewer than twice that. */
const BINS = 18;

/**
 * An entry of the page table. `span` and `isFree` are the boundary tags, valid on an extent's first and last page. The
 * fields after them belong to heap.ts: `freeBlocks` is the page's free list, `untouched` the first block that has never
 * been allocated, and `used` the number of live blocks.
 */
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

/**
 * Sets up a new buffer as one free extent after the fixed areas and the page table. Their zeroed entries, and a spare
 * one at the end, read as in use, so coalescing needs no bounds check.
 */
export function formatPages(words: number): void {
  const total = Math.floor(words / PAGE_WORDS);
  const fixed = Math.ceil((PAGE_TABLE + (total + 1) * ENTRY_WORDS) / PAGE_WORDS);
  Pages.total[PAGES] = Pages.free[PAGES] = total - fixed;
  addFree(pageOf(fixed * PAGE_WORDS), total - fixed);
}

/** Allocates an extent of `span` pages, and returns the table entry of its first page, or 0. */
export function takePages(span: number): Address {
  for (let bin = binIndex(span); bin < BINS; bin++) {
    for (let extent = Chain.head[binAt(bin)]; extent !== 0; extent = Link.next[extent]) {
      const surplus = Page.span[extent] - span;
      if (surplus < 0) continue;
      mapUpTo(startOf(extent) + span * PAGE_WORDS);
      removeFree(extent);
      if (surplus > 0) addFree(extent + span * ENTRY_WORDS, surplus);
      setTags(extent, span, 0);
      Pages.free[PAGES] -= span;
      return extent;
    }
  }
  return 0;
}

/** Frees an extent, and merges it with the free extents on either side. */
export function returnPages(extent: Address): void {
  let span = Page.span[extent];
  Pages.free[PAGES] += span;
  const after = extent + span * ENTRY_WORDS;
  if (Page.isFree[after]) span += removeFree(after);
  const before = extent - ENTRY_WORDS;
  if (Page.isFree[before]) {
    extent -= Page.span[before] * ENTRY_WORDS;
    span += removeFree(extent);
  }
  addFree(extent, span);
}

function binIndex(span: number): number {
  return 31 - Math.clz32(span);
}

function binAt(index: number): Address {
  return PAGES + Pages.bins + index * Chain.words;
}

function setTags(extent: Address, span: number, isFree: 0 | 1): void {
  const last = extent + (span - 1) * ENTRY_WORDS;
  Page.span[extent] = Page.span[last] = span;
  Page.isFree[extent] = Page.isFree[last] = isFree;
}

/** Adds a free extent to the front of its bin, because recently used pages cost no page fault. */
function addFree(extent: Address, span: number): void {
  setTags(extent, span, 1);
  prepend(binAt(binIndex(span)), extent);
}

/** Removes a free extent from its bin, and returns its number of pages. */
function removeFree(extent: Address): number {
  unlink(binAt(binIndex(Page.span[extent])), extent);
  return Page.span[extent];
}
