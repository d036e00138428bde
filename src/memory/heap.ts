/** Blocks of shared memory: small ones by size class from pages of their own, large ones as runs. Under the lock. */

import { HEAP, PAGES } from "./areas.ts";
import { append, Chain, Link, members, unlink } from "./chain.ts";
import { formatPages, Page, PAGE_WORDS, pageOf, Pages, returnPages, startOf, takePages } from "./pages.ts";
import { type Address, repeat, struct, Word, WORD_BYTES } from "./struct.ts";

/** Block sizes in words. Multiples of 16 words are whole cache lines. */
export const CLASS_WORDS: readonly number[] = [8, 16, 32, 48, 64, 96, 128, 192, 256, 400, 512, 816, 1024, 1360, 2048];
export const LARGE: number = CLASS_WORDS.length;

const BLOCKS_PER_PAGE = CLASS_WORDS.map((words) => Math.floor(PAGE_WORDS / words));
const CLASS_BY_EIGHTS = Uint8Array.from(
  { length: CLASS_WORDS[LARGE - 1] / 8 + 1 },
  (_, eights) => CLASS_WORDS.findIndex((words) => words >= eights * 8),
);

/** `partial` has a chain of pages with a free block for each size class. */
const Heap = struct({ usedWords: "int", reserve: "int", partial: repeat(Chain, LARGE) });

/**
 * How much of the heap's reserve an allocation must leave. New input is refused first, so that what was accepted can
 * still be turned into results, and those moved.
 */
export const Share = { input: 1, result: 0.5, engine: 0 } as const;
export type Share = typeof Share[keyof typeof Share];

export function formatHeap(bytes: number): void {
  formatPages(bytes / WORD_BYTES);
  Heap.reserve[HEAP] = Math.max(16, Pages.total[PAGES] >> 3);
}

/** Whether even the engine's share is running out. Graphs then fail rather than multiply their messages. */
export function isExhausted(): boolean {
  return Pages.free[PAGES] < Heap.reserve[HEAP] >> 2;
}

export function usedWords(): number {
  return Heap.usedWords[HEAP];
}

export function heapFullText(): string {
  const mebibytes = Math.ceil(Pages.total[PAGES] * PAGE_WORDS * WORD_BYTES / 2 ** 20);
  return `The shared heap of ${mebibytes} MiB is full: give nodes a capacity, or raise it with configure({ memory })`;
}

export class HeapFullError extends RangeError {
  constructor() {
    super(heapFullText());
  }
}

export function sizeClassOf(words: number): number {
  return words > CLASS_WORDS[LARGE - 1] ? LARGE : CLASS_BY_EIGHTS[(words + 7) >> 3];
}

/** A block with stale contents, or 0 if there is no room within `share`. */
export function tryAllocate(words: number, share: Share): Address {
  const sizeClass = sizeClassOf(words);
  return sizeClass === LARGE ? allocateLarge(words, share) : allocateSmall(sizeClass, share);
}

/** A zeroed block. Within the engine's share this does not fail, because `isExhausted` stops graphs first. */
export function allocate(words: number, share: Share = Share.engine): Address {
  const block = tryAllocate(words, share);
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
  // A class keeps its last page, or one message going round would take and return a page each time.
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
  const run = takeRun(Math.ceil(words / PAGE_WORDS), share);
  if (run === 0) return 0;
  Page.sizeClass[run] = LARGE;
  Heap.usedWords[HEAP] += Page.span[run] * PAGE_WORDS;
  return startOf(run);
}

function openPage(sizeClass: number, share: Share): Address {
  const page = takeRun(1, share);
  if (page === 0) return 0;
  Page.sizeClass[page] = sizeClass;
  Page.freeBlocks[page] = Page.used[page] = 0;
  Page.untouched[page] = startOf(page);
  append(partialPages(sizeClass), page);
  return page;
}

function takeRun(span: number, share: Share): Address {
  const run = takeWithin(span, share);
  if (run !== 0) return run;
  retireEmptyPages();
  return takeWithin(span, share);
}

function takeWithin(span: number, share: Share): Address {
  return Pages.free[PAGES] - span < Heap.reserve[HEAP] * share ? 0 : takePages(span);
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
