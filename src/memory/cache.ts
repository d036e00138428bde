/**
 * A per-thread cache of small free blocks, like tcmalloc's, so that storing a value seldom takes the lock. Only its own
 * thread touches a cache, between `enterLibrary` and `leaveLibrary`. The cache is in shared memory so that the owner
 * can empty it if the thread dies.
 */

import { Link } from "./chain.ts";
import { CLASS_WORDS, free, LARGE, type Share, sizeClassOf, tryAllocate } from "./heap.ts";
import { lock, unlock } from "./lock.ts";
import { Page, pageOf } from "./pages.ts";
import { type Address, struct, Word } from "./struct.ts";

/** `lists` holds the head of a free list for each size class, and `stockWords` the total size of their blocks. */
export const Cache = struct({ stockWords: "int", lists: { words: LARGE } });

/** Each refill is twice the last, so that a thread which stores one value and goes idle has little to give back. */
const REFILL_WORDS = { least: 8, most: 1024 };
const MAX_CACHED_WORDS = 4 * REFILL_WORDS.most;

let own: Address = 0;
let refillWords = REFILL_WORDS.least;

export function useCache(cache: Address): void {
  own = cache;
}

/** Returns an uninitialised block, or 0 if there is no room within `share`. Not under the lock, which a miss takes. */
export function takeBlock(words: number, share: Share): Address {
  const sizeClass = sizeClassOf(words);
  const list = own + Cache.lists + sizeClass;
  if (sizeClass === LARGE || Word.at[list] === 0) return takeFromHeap(words, share);
  const block = Word.at[list];
  Word.at[list] = Link.next[block];
  Cache.stockWords[own] -= CLASS_WORDS[sizeClass];
  return block;
}

/**
 * Caches a block that only this thread refers to. Returns false, and does nothing, if it is large or the cache is full.
 */
export function cacheBlock(block: Address): boolean {
  const sizeClass = Page.sizeClass[pageOf(block)];
  if (sizeClass === LARGE || Cache.stockWords[own] >= MAX_CACHED_WORDS) return false;
  const list = own + Cache.lists + sizeClass;
  Link.next[block] = Word.at[list];
  Word.at[list] = block;
  Cache.stockWords[own] += CLASS_WORDS[sizeClass];
  return true;
}

/** Returns a cache's blocks to the heap. Under the lock. */
export function flushCache(cache: Address = own): void {
  refillWords = REFILL_WORDS.least;
  if (Cache.stockWords[cache] === 0) return;
  for (let list = cache + Cache.lists; list < cache + Cache.lists + LARGE; list++) {
    for (let block = Word.at[list]; block !== 0; block = Word.at[list]) {
      Word.at[list] = Link.next[block];
      free(block);
    }
  }
  Cache.stockWords[cache] = 0;
}

function takeFromHeap(words: number, share: Share): Address {
  lock();
  let block = tryAllocate(words, share);
  if (block === 0) {
    flushCache();
    block = tryAllocate(words, share);
  } else if (sizeClassOf(words) !== LARGE) {
    refill(sizeClassOf(words), share);
  }
  unlock();
  return block;
}

/** Fills the empty list of a size class, in allocation order, so that a queue of its blocks is read sequentially. */
function refill(sizeClass: number, share: Share): void {
  const words = CLASS_WORDS[sizeClass];
  let end = own + Cache.lists + sizeClass;
  for (let stocked = words; stocked < refillWords; stocked += words) {
    const block = tryAllocate(words, share);
    if (block === 0) break;
    end = Word.at[end] = block;
    Cache.stockWords[own] += words;
  }
  Word.at[end] = 0;
  refillWords = Math.min(2 * refillWords, REFILL_WORDS.most);
}
