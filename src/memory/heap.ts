/**
 * The heap's allocator, which uses segregated free lists. A small block is rounded up to a size class, and comes from a
 * page that holds only that class and has its own free list. A large block is an extent of whole pages, from pages.ts.
 * Any thread, under the lock.
 */

import { HEAP, PAGES } from "./areas.ts";
import { append, Chain, Link, members, unlink } from "./chain.ts";
import { formatPages, Page, PAGE_WORDS, pageOf, Pages, returnPages, startOf, takePages } from "./pages.ts";
import { type Address, repeat, struct, Word, WORD_BYTES } from "./struct.ts";

/** Block sizes in words. Multiples of 16 words are whole cache lines. */
export const CLASS_WORDS: readonly number[] = [8, 16, 32, 48, 64, 96, 128, 192, 256, 400, 512, 816, 1024, 1360, 2048];
/** The size class of every block that is too large for `CLASS_WORDS`. */
export const LARGE: number = CLASS_WORDS.length;

/** Keeps the counts of words within 32 bits. */
const MOST_OUTSIDE = 2 ** 30;

const BLOCKS_PER_PAGE = CLASS_WORDS.map((words) => Math.floor(PAGE_WORDS / words));
const CLASS_BY_EIGHTS = Uint8Array.from(
  { length: CLASS_WORDS[LARGE - 1] / 8 + 1 },
  (_, eights) => CLASS_WORDS.findIndex((words) => words >= eights * 8),
);

/**
 * `outsideWords` counts message data that is stored outside the heap but charged to it. It and `usedWords` may be read
 * without the lock, as hints. `reserve`, in pages, and `slack`, in values, are explained at `Share`. `partial` has, for
 * each size class, a chain of the pages with a free block.
 */
const Heap = struct({
  usedWords: "int",
  outsideWords: "int",
  totalWords: "int",
  slack: "int",
  reserve: "int",
  partial: repeat(Chain, LARGE),
});

/**
 * An allocation's priority. `reserve` is the fraction of the heap's reserve that it must leave free. New input is
 * refused first and the engine's records last, so that accepted messages can still become results, and those be
 * delivered.
 *
 * A value that cannot wait may be stored outside the heap instead, while the total there stays within `overdraft`. An
 * overdraft of 1 is half the heap's size, or `Heap.slack` such values (about two for each thread) if that is more.
 */
export const Share = {
  input: { reserve: 1, overdraft: 0 },
  result: { reserve: 0.5, overdraft: 1 },
  /** For the result of a body that started while there was room. The number of running bodies bounds these. */
  dueResult: { reserve: 0.5, overdraft: Infinity },
  engine: { reserve: 0, overdraft: 0 },
} as const;
export type Share = typeof Share[keyof typeof Share];

export function formatHeap(bytes: number, threads = 0): void {
  Heap.slack[HEAP] = 2 * threads + 4;
  formatPages(bytes / WORD_BYTES);
  Heap.totalWords[HEAP] = Pages.total[PAGES] * PAGE_WORDS;
  Heap.reserve[HEAP] = Math.max(16, Pages.total[PAGES] >> 3);
}

/** Whether even the engine's share is running out. Graphs then fail rather than make more messages. */
export function isExhausted(): boolean {
  return Pages.free[PAGES] < Heap.reserve[HEAP] >> 2;
}

export function usedWords(): number {
  return Heap.usedWords[HEAP];
}

export function heapBytes(): number {
  return Heap.totalWords[HEAP] * WORD_BYTES;
}

export function bytesInUse(): number {
  return (Heap.usedWords[HEAP] + Heap.outsideWords[HEAP]) * WORD_BYTES;
}

/** Whether the heap would be over half full with `bytes` more. Producers then keep pace with their consumers. */
export function isTight(bytes = 0): boolean {
  return Heap.usedWords[HEAP] + Heap.outsideWords[HEAP] + bytes / WORD_BYTES > Heap.totalWords[HEAP] / 2;
}

/** Whether input has used up its share, counted either in words or in free pages. */
export function isOverfull(): boolean {
  return !fits(PAGE_WORDS, Share.input) || Pages.free[PAGES] <= Heap.reserve[HEAP];
}

/** Whether `words` more would stay within `share`, ignoring fragmentation. */
export function fits(words: number, share: Share): boolean {
  return Heap.usedWords[HEAP] + Heap.outsideWords[HEAP] + words <= wordsWithin(share);
}

export function wordsWithin(share: Share): number {
  return Heap.totalWords[HEAP] - Heap.reserve[HEAP] * share.reserve * PAGE_WORDS;
}

/** Whether a value may be stored outside the heap: it fits `share` but for fragmentation, or it fits the overdraft. */
export function mayGoOutside(words: number, share: Share): boolean {
  // The records that refer to the value still go in the heap, from the engine's share.
  if (Pages.free[PAGES] < Heap.reserve[HEAP] * 3 / 8 || words > wordsWithin(share)) return false;
  const overdraft = Math.min(
    MOST_OUTSIDE,
    share.overdraft * Math.max(Heap.totalWords[HEAP] / 2, Heap.slack[HEAP] * words),
  );
  return fits(words, share) || Heap.outsideWords[HEAP] + words <= overdraft;
}

export function countOutside(words: number): void {
  Heap.outsideWords[HEAP] += words;
}

export function heapFullText(): string {
  const mebibytes = Math.ceil(Pages.total[PAGES] * PAGE_WORDS * WORD_BYTES / 2 ** 20);
  return `The shared heap of ${mebibytes} MiB is full: give nodes a capacity, or raise it with configure({ memory })`;
}

export class HeapFullError extends RangeError {
  /** `bytes` is the size of the message that was refused, if it was one. */
  constructor(bytes = 0) {
    const size = bytes < 2 ** 20 ? `${bytes} bytes` : `${(bytes / 2 ** 20).toFixed(1)} MiB`;
    const remedy = bytes > heapBytes() / 2 ? ": split it, or keep it in a SharedArrayBuffer" : "";
    super(bytes === 0 ? heapFullText() : `${heapFullText()}. The message takes ${size}${remedy}`);
  }
}

export function sizeClassOf(words: number): number {
  return words > CLASS_WORDS[LARGE - 1] ? LARGE : CLASS_BY_EIGHTS[(words + 7) >> 3];
}

/** Returns an uninitialised block, or 0 if there is no room within `share`. */
export function tryAllocate(words: number, share: Share): Address {
  const sizeClass = sizeClassOf(words);
  return sizeClass === LARGE ? allocateLarge(words, share) : allocateSmall(sizeClass, share);
}

/**
 * Returns a free block of this size class or a larger one, or 0. It is the fallback when no page is free, as when a few
 * live blocks on every page tie each to its class.
 */
export function allocateFromLargerClass(words: number, share: Share): Address {
  for (let sizeClass = sizeClassOf(words); sizeClass < LARGE && fits(CLASS_WORDS[sizeClass], share); sizeClass++) {
    if (Chain.size[partialPages(sizeClass)] > 0) return allocateSmall(sizeClass, share);
  }
  return 0;
}

/**
 * Returns a zeroed block, or throws `HeapFullError`. The engine's share never runs out, as `isExhausted` fails graphs
 * first.
 */
export function allocate(words: number, share: Share = Share.engine): Address {
  const block = tryAllocate(words, share) || allocateFromLargerClass(words, share);
  if (block === 0) throw new HeapFullError();
  const memory = Word.at;
  for (let word = block + words - 1; word >= block; word--) memory[word] = 0;
  return block;
}

export function free(block: Address): void {
  const page = pageOf(block);
  const sizeClass = Page.sizeClass[page];
  if (sizeClass === LARGE) {
    Heap.usedWords[HEAP] -= Page.span[page] * PAGE_WORDS;
    returnPages(page);
    return;
  }
  Heap.usedWords[HEAP] -= CLASS_WORDS[sizeClass];
  Link.next[block] = Page.freeBlocks[page];
  Page.freeBlocks[page] = block;
  const used = Page.used[page]--;
  if (used === BLOCKS_PER_PAGE[sizeClass]) append(partialPages(sizeClass), page);
  // A class keeps its last page, or allocating and freeing one message would take and return a page each time.
  else if (used === 1 && Chain.size[partialPages(sizeClass)] > 1) retire(page);
}

function partialPages(sizeClass: number): Address {
  return HEAP + Heap.partial + sizeClass * Chain.words;
}

function allocateSmall(sizeClass: number, share: Share): Address {
  const partial = partialPages(sizeClass);
  const page = Chain.head[partial] || openPage(sizeClass, share);
  if (page === 0) return 0;
  let block = Page.freeBlocks[page];
  if (block !== 0) {
    Page.freeBlocks[page] = Link.next[block];
  } else {
    block = Page.untouched[page];
    Page.untouched[page] += CLASS_WORDS[sizeClass];
  }
  if (++Page.used[page] === BLOCKS_PER_PAGE[sizeClass]) unlink(partial, page);
  Heap.usedWords[HEAP] += CLASS_WORDS[sizeClass];
  return block;
}

function allocateLarge(words: number, share: Share): Address {
  const extent = takeExtent(Math.ceil(words / PAGE_WORDS), share);
  if (extent === 0) return 0;
  Page.sizeClass[extent] = LARGE;
  Heap.usedWords[HEAP] += Page.span[extent] * PAGE_WORDS;
  return startOf(extent);
}

function openPage(sizeClass: number, share: Share): Address {
  const page = takeExtent(1, share);
  if (page === 0) return 0;
  Page.sizeClass[page] = sizeClass;
  Page.freeBlocks[page] = Page.used[page] = 0;
  Page.untouched[page] = startOf(page);
  append(partialPages(sizeClass), page);
  return page;
}

function takeExtent(span: number, share: Share): Address {
  const extent = takeWithin(span, share);
  if (extent !== 0) return extent;
  retireEmptyPages();
  return takeWithin(span, share);
}

function takeWithin(span: number, share: Share): Address {
  // Data outside the heap is not charged to the engine or to one page for a result, which needs records even on
  // overdraft.
  const outside = share === Share.engine || (share !== Share.input && span === 1)
    ? 0
    : Heap.outsideWords[HEAP] / PAGE_WORDS;
  return Pages.free[PAGES] - outside - span < Heap.reserve[HEAP] * share.reserve ? 0 : takePages(span);
}

function retire(page: Address): void {
  unlink(partialPages(Page.sizeClass[page]), page);
  returnPages(page);
}

function retireEmptyPages(): void {
  for (let sizeClass = 0; sizeClass < LARGE; sizeClass++) {
    for (const page of members(partialPages(sizeClass))) if (Page.used[page] === 0) retire(page);
  }
}
