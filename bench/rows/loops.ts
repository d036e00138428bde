/** Short loops and cheap bodies, in a process that has run other loops before. */
import { ok } from "node:assert";
import { parallelFor, parallelForRange, parallelSort } from "@millrace/flow";
import * as bodies from "../bodies/loops.ts";
import { flowSide } from "../harness/flow_side.ts";
import type { Reading, Row, Side, Trial } from "../harness/row.ts";
import { oneTbbSide } from "../peers/onetbb.ts";

const { SIDE } = bodies;
const LOOPS = 5000;

function doubles(length: number): Float64Array {
  return new Float64Array(new SharedArrayBuffer(8 * length));
}

function ours(operations: number, ownerWorks: boolean, open: () => Trial): Side {
  return flowSide({ operations, ownerWorks }, async () => {
    for (const body of bodies.others) await parallelFor(0, 200_000, body, { data: doubles(200_000) });
    return open();
  });
}

function suffixOf(ownerWorks: boolean): string {
  return ownerWorks ? ", with ownerWorks" : "";
}

function assertSame(actual: Float64Array, expected: Float64Array): void {
  ok(actual.every((value, index) => value === expected[index]), "The results differ");
}

function fillWave(out: Float64Array): void {
  for (let index = 0; index < out.length; index++) out[index] = Math.sqrt(index) * Math.sin(index);
}

function waveRow(name: string, length: number, ownerWorks: boolean, speed: number): Row {
  const times = 10_000_000 / length;
  const trial = (fill: (out: Float64Array) => unknown): Trial => {
    const [out, right] = [doubles(length), doubles(length)];
    fillWave(right);
    return {
      async run(): Promise<void> {
        for (let time = 0; time < times; time++) await fill(out);
      },
      check: () => (assertSame(out, right), void out.fill(0)),
    };
  };
  return {
    name,
    work: `parallelFor of sqrt(i) * sin(i), over ${length.toLocaleString("en")} indices${suffixOf(ownerWorks)}`,
    ours: ours(times * length, ownerWorks, () => trial((data) => parallelFor(0, length, bodies.wave, { data }))),
    peers: [{ name: "plain loop", operations: times * length, open: () => trial(fillWave) }],
    targets: [{ speed }],
  };
}

const STEPS = 1000;

function stencil(step: (grids: bodies.Grids) => unknown): Trial {
  const simulate = async (
    each: typeof step,
    grids = [doubles(SIDE * SIDE), doubles(SIDE * SIDE)],
  ): Promise<Float64Array> => {
    for (const grid of grids) grid.fill(1).fill(100, 0, SIDE);
    for (let time = 0; time < STEPS; time++) await each({ from: grids[time & 1], to: grids[1 - (time & 1)] });
    return grids[0];
  };
  const grids = [doubles(SIDE * SIDE), doubles(SIDE * SIDE)];
  let right: Float64Array | undefined;
  return {
    run: async () => void await simulate(step, grids),
    check: async () => assertSame(grids[0], right ??= await simulate(stepAlone)),
  };
}

function stepAlone(grids: bodies.Grids): void {
  bodies.diffuse(1, SIDE - 1, grids);
}

function sorting(sort: (values: Float64Array) => unknown): Trial {
  const unsorted = Float64Array.from({ length: 10_000_000 }, (_, index) => Math.sin(index) * 1e9 % 1);
  const [values, right] = [doubles(unsorted.length), unsorted.toSorted()];
  return {
    async run(): Promise<Reading> {
      values.set(unsorted);
      const start = performance.now();
      await sort(values);
      return { cost: performance.now() - start };
    },
    check: () => assertSame(values, right),
  };
}

function stencilRow(name: string, ownerWorks: boolean, targets: Row["targets"]): Row {
  return {
    name,
    work: `${STEPS} steps of a stencil on a ${SIDE} by ${SIDE} grid, by parallelForRange${suffixOf(ownerWorks)}`,
    ours: ours(STEPS, ownerWorks, () => stencil((data) => parallelForRange(1, SIDE - 1, bodies.diffuse, { data }))),
    peers: [{ name: "plain loop", operations: STEPS, open: () => stencil(stepAlone) }],
    targets,
    warmups: 2,
  };
}

function emptyRow(name: string, ownerWorks: boolean, targets: Row["targets"]): Row {
  return {
    name,
    work: `A parallelFor of 1,000 empty bodies, one loop after another${suffixOf(ownerWorks)}`,
    ours: ours(LOOPS, ownerWorks, () => {
      let done = 0;
      return {
        async run(): Promise<void> {
          for (done = 0; done < LOOPS; done++) await parallelFor(0, 1000, bodies.nothing);
        },
        check: () => ok(done === LOOPS),
      };
    }),
    peers: [oneTbbSide("loop-empty", { count: LOOPS, load: () => ({ message: () => 0, expected: () => 1 }) })],
    targets,
  };
}

export const rows: readonly Row[] = [
  emptyRow("loop-empty", false, []),
  emptyRow("loop-empty-owner", true, [{ atMost: 0.005 }]),
  waveRow("loop-100k", 100_000, false, 1.3),
  waveRow("loop-100k-owner", 100_000, true, 1.5),
  waveRow("loop-10m", 10_000_000, false, 1.6),
  stencilRow("loop-stencil", false, []),
  stencilRow("loop-stencil-owner", true, [{ speed: 1.5 }]),
  {
    name: "loop-sort",
    work: "parallelSort of 10 million shared doubles",
    ours: ours(1, false, () => sorting(parallelSort)),
    peers: [{ name: "sort()", operations: 1, open: () => sorting((values) => values.sort()) }],
    targets: [{ speed: 1.6 }],
    warmups: 1,
    rounds: 3,
  },
];
