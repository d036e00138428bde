/**
 * Prints the ten commonest words in some files, by default this one: word_frequencies.ts [FILE...]
 *
 * Each thread counts into a map of its own, so there is nothing to lock, and only one map per thread is ever copied.
 */

import { readFileSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { type BodyContext, flow, threaded, type ThreadLocal, threadLocal } from "@millrace/flow";

type Counts = Map<string, number>;

const WORD = /\p{L}[\p{L}\p{M}]*/gu;

const maps = threadLocal(import.meta, (): Counts => new Map());

const countFile = threaded(import.meta, (path: string, { data: counts }: BodyContext<ThreadLocal<Counts>>) => {
  const mine = counts.local();
  for (const [word] of readFileSync(path, "utf8").toLowerCase().matchAll(WORD)) add(mine, word, 1);
});

/** Each call has maps of its own, so any number may run at once. */
export async function wordFrequencies(paths: string[]): Promise<Counts> {
  await using counts = maps.instance();
  await flow(paths).forEach(countFile, { data: counts });
  return await counts.combine(merge);
}

function add(counts: Counts, word: string, count: number): void {
  counts.set(word, (counts.get(word) ?? 0) + count);
}

function merge(total: Counts, more: Counts): Counts {
  for (const [word, count] of more) add(total, word, count);
  return total;
}

if (import.meta.main) {
  const paths = process.argv.length > 2 ? process.argv.slice(2) : [fileURLToPath(import.meta.url)];
  try {
    const ranking = [...await wordFrequencies(paths)].sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1));
    for (const [word, count] of ranking.slice(0, 10)) console.log(`${String(count).padStart(7)} ${word}`);
  } catch (error) {
    console.error(`Cannot count the words: ${(error as Error).message}`);
    process.exitCode = 1;
  }
}
