/** The two intrusive lists against arrays. */

import { test } from "node:test";
import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { append, Chain, insertBefore, Link, members, prepend, unlink } from "../../src/memory/chain.ts";
import {
  extract,
  items,
  mergeFirst,
  moveFirst,
  pop,
  push,
  pushFront,
  Queue,
  returnLast,
} from "../../src/memory/queue.ts";
import { type Address, attach } from "../../src/memory/struct.ts";

const OPTIONS = { seed: 20_260_101, numRuns: 300 };
const LISTS: readonly Address[] = [8, 16];
const RECORDS: readonly Address[] = Array.from({ length: 12 }, (_, index) => 32 + 2 * index);

/** The list that an operation works on and its model, the other list and its model, and the records in neither. */
interface Scene {
  readonly list: Address;
  readonly model: Address[];
  readonly other: Address;
  readonly otherModel: Address[];
  readonly spare: Address[];
}

type Operation = (scene: Scene, n: number) => void;

/** Records are reused with their stale links, as they are in the heap. */
function checkAgainstArrays(
  operations: Record<string, Operation>,
  check: (list: Address, model: Address[]) => void,
): void {
  const operation = fc.tuple(fc.constantFrom(...Object.keys(operations)), fc.nat(1), fc.nat(100));
  const property = fc.property(fc.array(operation, { maxLength: 120, size: "max" }), (sequence) => {
    attach(new ArrayBuffer(1024));
    const models: Address[][] = [[], []];
    const spare = [...RECORDS];
    for (const [name, at, n] of sequence) {
      operations[name](
        { list: LISTS[at], model: models[at], other: LISTS[1 - at], otherModel: models[1 - at], spare },
        n,
      );
      LISTS.forEach((list, index) => check(list, models[index]));
    }
  });
  fc.assert(property, OPTIONS);
}

/** An operation that adds a spare record, at the index that `add` returns. */
function adding(add: (scene: Scene, record: Address, n: number) => number): Operation {
  return (scene, n) => {
    const record = scene.spare.pop();
    if (record !== undefined) scene.model.splice(add(scene, record, n), 0, record);
  };
}

test("Queue behaves as an array over any sequence of operations", () => {
  checkAgainstArrays({
    push: adding(({ list, model }, record) => (push(list, record), model.length)),
    pushFront: adding(({ list }, record) => (pushFront(list, record), 0)),
    pop({ list, model, spare }) {
      assertEquals(pop(list), model[0] ?? 0);
      spare.push(...model.splice(0, 1));
    },
    moveFirst({ list, model, other, otherModel }, n) {
      const count = n % (model.length + 1);
      moveFirst(list, count, other);
      otherModel.push(...model.splice(0, count));
    },
    returnLast({ list, model, other, otherModel }, n) {
      if (model.length === 0) return;
      const count = 1 + n % model.length;
      returnLast(list, count, other);
      otherModel.unshift(...model.splice(-count));
    },
    mergeFirst({ list, model }, n) {
      if (model.length === 0) return;
      const count = 1 + n % model.length;
      // Rising in each part, with no two alike.
      const ranks = new Map(
        model.map((record, at) => [record, at < count ? at * (n % 3 + 1) + n % 5 + 0.5 : at - count]),
      );
      const rank = (record: Address): number => ranks.get(record)!;
      const last = model[count - 1];
      model.sort((a, b) => rank(a) - rank(b));
      assertEquals(mergeFirst(list, count, rank), model.indexOf(last) + 1);
    },
    extract({ list, model, spare }, n) {
      const matches = (record: Address): boolean => (record / 2 + n) % 3 === 0;
      const most = n % 4 || Infinity;
      const expected = model.filter(matches).slice(0, most);
      assertEquals(extract(list, matches, most), expected);
      for (const record of expected) spare.push(...model.splice(model.indexOf(record), 1));
    },
  }, (queue, model) => {
    assertEquals([items(queue), Queue.size[queue]], [model, model.length]);
    if (model.length > 0) assertEquals(Queue.tail[queue], model.at(-1));
  });
});

test("Chain behaves as an array, in both directions, over any sequence of operations", () => {
  checkAgainstArrays({
    append: adding(({ list, model }, record) => (append(list, record), model.length)),
    prepend: adding(({ list }, record) => (prepend(list, record), 0)),
    insertBefore: adding(({ list, model }, record, n) => {
      const index = n % (model.length + 1);
      insertBefore(list, record, model[index] ?? 0);
      return index;
    }),
    unlink({ list, model, spare }, n) {
      if (model.length === 0) return;
      const [record] = model.splice(n % model.length, 1);
      unlink(list, record);
      spare.push(record);
    },
  }, (chain, model) => {
    const backwards: Address[] = [];
    for (let link = Chain.tail[chain]; link !== 0; link = Link.previous[link]) backwards.unshift(link);
    assertEquals([members(chain), backwards, Chain.size[chain]], [model, model, model.length]);
  });
});
