/** The pages, the heap and a cache on one thread, against models. */

import { test } from "node:test";
import { assert, assertEquals, assertGreater, assertGreaterOrEqual, assertThrows } from "@std/assert";
import fc from "fast-check";
import { PAGES } from "../../src/memory/areas.ts";
import { Cache, flushCache, takeBlock, useCache } from "../../src/memory/cache.ts";
import {
  allocate,
  CLASS_WORDS,
  formatHeap,
  free,
  HeapFullError,
  isExhausted,
  Share,
  tryAllocate,
  usedWords,
} from "../../src/memory/heap.ts";
import { PAGE_WORDS, Pages, returnPages, startOf, takePages } from "../../src/memory/pages.ts";
import { type Address, attach, Word } from "../../src/memory/struct.ts";

const OPTIONS = { seed: 20_260_101, numRuns: 100 };
const HEAP_BYTES = 2 ** 20;

/** Starts an empty heap, and returns how many pages it has. */
function freshHeap(): number {
  attach(new ArrayBuffer(HEAP_BYTES));
  formatHeap(HEAP_BYTES);
  return Pages.total[PAGES];
}

/** Sequences of operations: each takes something of a size, or gives back the nth thing taken. */
function sequencesOf(size: fc.Arbitrary<number>): fc.Arbitrary<({ size: number } | { nth: number })[]> {
  const operation = fc.oneof({ weight: 3, arbitrary: fc.record({ size }) }, {
    weight: 2,
    arbitrary: fc.record({ nth: fc.nat() }),
  });
  return fc.array(operation, { maxLength: 300, size: "max" });
}

const anySize = fc.oneof(
  fc.integer({ min: 1, max: 64 }),
  fc.constantFrom(...CLASS_WORDS.flatMap((words) => [words, words + 1])),
  fc.integer({ min: 1, max: 5 * PAGE_WORDS }),
);

function footprint(words: number): number {
  return CLASS_WORDS.find((size) => size >= words) ?? Math.ceil(words / PAGE_WORDS) * PAGE_WORDS;
}

/** Fills each block with its own address, so that an overlap with another, or with the heap's records, shows. */
function checkBlocks(
  take: (words: number) => Address,
  operations: ({ size: number } | { nth: number })[],
  used: () => number,
) {
  const live: { block: Address; words: number }[] = [];
  const giveBack = (index: number): void => {
    const [{ block, words }] = live.splice(index, 1);
    assert(Word.at.subarray(block, block + words).every((word) => word === block), "A block was overwritten");
    free(block);
  };
  for (const operation of operations) {
    if ("size" in operation) {
      const block = take(operation.size);
      if (block === 0) continue;
      assert(block % 8 === 0 && block + operation.size <= Word.at.length, "A block is misplaced");
      Word.at.fill(block, block, block + operation.size);
      live.push({ block, words: operation.size });
    } else if (live.length > 0) {
      giveBack(operation.nth % live.length);
    }
    assertEquals(used(), live.reduce((sum, { words }) => sum + footprint(words), 0));
  }
  while (live.length > 0) giveBack(0);
}

test("takePages finds an extent exactly when the model has one, and never hands a page out twice", () => {
  const property = fc.property(sequencesOf(fc.integer({ min: 1, max: 20 })), (operations) => {
    const total = freshHeap();
    const firstPage = HEAP_BYTES / 4 / PAGE_WORDS - total;
    const model = Array<string>(total).fill(".");
    const live: { extent: Address; at: number; span: number }[] = [];
    for (const operation of operations) {
      if ("size" in operation) {
        const gap = ".".repeat(operation.size);
        const extent = takePages(operation.size);
        assertEquals(extent !== 0, model.join("").includes(gap));
        if (extent === 0) continue;
        const at = startOf(extent) / PAGE_WORDS - firstPage;
        assertEquals(model.slice(at, at + operation.size).join(""), gap);
        model.fill("x", at, at + operation.size);
        live.push({ extent, at, span: operation.size });
      } else if (live.length > 0) {
        const [{ extent, at, span }] = live.splice(operation.nth % live.length, 1);
        returnPages(extent);
        model.fill(".", at, at + span);
      }
      assertEquals(Pages.free[PAGES], model.filter((page) => page === ".").length);
    }
  });
  fc.assert(property, OPTIONS);
});

test("tryAllocate gives disjoint blocks, counts them, and has the whole heap again once they are free", () => {
  const property = fc.property(sequencesOf(anySize), (operations) => {
    const total = freshHeap();
    checkBlocks((words) => tryAllocate(words, Share.engine), operations, usedWords);
    assertGreater(tryAllocate(total * PAGE_WORDS, Share.engine), 0);
  });
  fc.assert(property, OPTIONS);
});

test("takeBlock gives disjoint blocks, and flushCache returns all that it had stocked", () => {
  const property = fc.property(sequencesOf(anySize), (operations) => {
    freshHeap();
    const cache = allocate(Cache.words);
    useCache(cache);
    const before = usedWords();
    checkBlocks(
      (words) => takeBlock(words, Share.input),
      operations,
      () => usedWords() - before - Cache.stockWords[cache],
    );
    flushCache();
    assertEquals([usedWords(), Cache.stockWords[cache]], [before, 0]);
  });
  fc.assert(property, OPTIONS);
});

test("tryAllocate refuses input first, then results, and the engine last", () => {
  for (const words of [8, 400, PAGE_WORDS]) {
    const total = freshHeap();
    const fill = (share: Share): number => {
      let count = 0;
      while (tryAllocate(words, share) !== 0) count++;
      return count;
    };
    assertGreaterOrEqual(fill(Share.input) * words, total * PAGE_WORDS / 2);
    assertGreater(fill(Share.result), 0);
    assert(!isExhausted());
    assertGreater(fill(Share.engine), 0);
    assert(isExhausted());
    assertThrows(() => allocate(words), HeapFullError, "configure({ memory })");
  }
});

test("allocate zeroes a block that was in use", () => {
  freshHeap();
  const block = allocate(48);
  Word.at.fill(-1, block, block + 48);
  free(block);
  assertEquals(allocate(48), block);
  assertEquals([...Word.at.subarray(block, block + 48)], Array(48).fill(0));
});
