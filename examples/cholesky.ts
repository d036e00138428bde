/**
 * A tiled Cholesky factorisation, A = L·Lᵀ, as a dependency graph. The tiles are shared arrays that threads change in
 * place, so the edges carry only signals: each step waits for the steps that last wrote its tiles.
 */

import { type BodyContext, BroadcastNode, ContinueNode, Graph, isMain, makeEdge, threaded } from "@millrace/flow";

const TILES = 8;
const SIDE = 48;
const SIZE = TILES * SIDE;

/** `SIDE` rows of `SIDE` numbers. */
type Tile = Float64Array<SharedArrayBuffer>;

/** A step changes its first tile, and reads the others. */
type Step = BodyContext<Tile[]>;

/** Row `i` of `a` times row `j` of `b`, over their first `length` columns. */
function dot(a: Tile, i: number, b: Tile, j: number, length: number): number {
  let sum = 0;
  for (let k = 0; k < length; k++) sum += a[i * SIDE + k] * b[j * SIDE + k];
  return sum;
}

/** Replaces a tile on the diagonal with its own factor. */
const factor = threaded(import.meta, ({ data: [a] }: Step) => {
  for (let i = 0; i < SIDE; i++) {
    for (let j = 0; j < i; j++) a[i * SIDE + j] = (a[i * SIDE + j] - dot(a, i, a, j, j)) / a[j * SIDE + j];
    a[i * SIDE + i] = Math.sqrt(a[i * SIDE + i] - dot(a, i, a, i, i));
    a.fill(0, i * SIDE + i + 1, (i + 1) * SIDE);
  }
});

/** a ← a·l⁻ᵀ */
const solve = threaded(import.meta, ({ data: [a, l] }: Step) => {
  for (let i = 0; i < SIDE; i++) {
    for (let j = 0; j < SIDE; j++) a[i * SIDE + j] = (a[i * SIDE + j] - dot(a, i, l, j, j)) / l[j * SIDE + j];
  }
});

/** a ← a − b·cᵀ */
const update = threaded(import.meta, ({ data: [a, b, c] }: Step) => {
  for (let i = 0; i < SIDE; i++) {
    for (let j = 0; j < SIDE; j++) a[i * SIDE + j] -= dot(b, i, c, j, SIDE);
  }
});

/** Factorises the lower triangle of tiles in place, and returns how many steps that took. */
async function cholesky(tiles: Tile[][]): Promise<number> {
  await using g = new Graph();
  const start = new BroadcastNode<void>(g);
  const lastWriters = new Map<Tile, ContinueNode>();

  function addStep(body: (step: Step) => void, ...data: Tile[]): void {
    const step = new ContinueNode(g, body, { data });
    for (const writer of new Set(data.map((tile) => lastWriters.get(tile) ?? start))) makeEdge(writer, step);
    lastWriters.set(data[0], step);
  }

  for (let k = 0; k < TILES; k++) {
    addStep(factor, tiles[k][k]);
    for (let i = k + 1; i < TILES; i++) {
      addStep(solve, tiles[i][k], tiles[k][k]);
      for (let j = k + 1; j <= i; j++) addStep(update, tiles[i][j], tiles[i][k], tiles[j][k]);
    }
  }
  start.tryPut();
  await g.waitForAll();
  return g.nodes.length - 1;
}

/** An entry of the Lehmer matrix, which is symmetric and positive definite. */
function entry(row: number, column: number): number {
  return (Math.min(row, column) + 1) / (Math.max(row, column) + 1);
}

function tileAt(i: number, j: number): Tile {
  const tile = new Float64Array(new SharedArrayBuffer(SIDE * SIDE * Float64Array.BYTES_PER_ELEMENT));
  for (const at of tile.keys()) tile[at] = entry(i * SIDE + Math.floor(at / SIDE), j * SIDE + at % SIDE);
  return tile;
}

/** Multiplies back, and compares with the matrix. */
function largestError(tiles: Tile[][]): number {
  let largest = 0;
  for (let row = 0; row < SIZE; row++) {
    for (let column = 0; column <= row; column++) {
      const [left, right] = [tiles[Math.floor(row / SIDE)], tiles[Math.floor(column / SIDE)]];
      const product = right.reduce((sum, tile, k) => sum + dot(left[k], row % SIDE, tile, column % SIDE, SIDE), 0);
      largest = Math.max(largest, Math.abs(product - entry(row, column)));
    }
  }
  return largest;
}

if (isMain) {
  const tiles = Array.from({ length: TILES }, (_, i) => Array.from({ length: i + 1 }, (_, j) => tileAt(i, j)));
  console.log(`Factorised a ${SIZE} × ${SIZE} matrix in ${await cholesky(tiles)} steps`);
  console.log(`Largest error in L·Lᵀ: ${largestError(tiles).toExponential(1)}`);
}
