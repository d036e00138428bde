import { describe, it } from "node:test";
import { assertEquals, assertThrows, fail } from "@std/assert";
import { flatten2d } from "@millrace/flow";

describe("flatten2d", () => {
  it("goes in outer order and then inner, past empty containers, any number of times", () => {
    const view = flatten2d([[], [1, 2], [], [], [3], []]);
    assertEquals([[...view], [...view], view.size()], [[1, 2, 3], [1, 2, 3], 3]);
    assertEquals([[...flatten2d([])], flatten2d([]).size()], [[], 0]);
  });

  it("views a half-open range of the containers", () => {
    const containers = [[1], [2, 3], [4]];
    assertEquals([...flatten2d(containers, 1)], [2, 3, 4]);
    assertEquals([[...flatten2d(containers, 1, 2)], flatten2d(containers, 1, 2).size()], [[2, 3], 2]);
    assertEquals([...flatten2d(containers, 3, 3)], []);
  });

  it("shows changes inside its containers, but no later container", () => {
    const containers = [[{ n: 1 }]];
    const view = flatten2d(containers);
    containers[0].push({ n: 2 });
    containers.push([{ n: 3 }]);
    for (const element of view) element.n *= 10;
    assertEquals([view.size(), containers.flat()], [2, [{ n: 10 }, { n: 20 }, { n: 3 }]]);
  });

  it("has the size of what it yields, for any kind of container", () => {
    const view = flatten2d(new Set<Iterable<unknown>>([new Map([["a", 1]]), new Set([2]), new Uint8Array([3]), "é😀"]));
    assertEquals([[...view], view.size()], [[["a", 1], 2, 3, "é", "😀"], 5]);
  });

  it("reads no further than it is asked to", () => {
    const [first] = flatten2d([[1], { [Symbol.iterator]: (): Iterator<number> => fail("read too far") }]);
    assertEquals(first, 1);
  });

  it("refuses what is not iterable, and bounds that are out of range", () => {
    assertThrows(() => flatten2d(Promise.resolve([]) as never), TypeError, "iterable");
    assertThrows(() => flatten2d([[1], null as never]), TypeError, "container 1");
    assertThrows(() => flatten2d([[1]], -1), RangeError, "first");
    assertThrows(() => flatten2d([[1]], 1, 0), RangeError, "last");
    assertThrows(() => flatten2d([[1]], 0, 2), RangeError, "last");
  });
});
