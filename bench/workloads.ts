/** The work itself, as plain functions, so that our bodies and the peers' workers run the same code. */

export interface Order {
  id: number;
  price: number;
  paid: boolean;
  customer: string;
  items: number[];
}

export function addOne(n: number): number {
  return n + 1;
}

export function double(n: number): number {
  return n * 2;
}

export function subtractThree(n: number): number {
  return n - 3;
}

// The next two change their message, so that no side can answer with what it was sent.

export function pay(order: Order): Order {
  return { id: order.id, price: order.price + 1, paid: true, customer: order.customer, items: order.items };
}

export function stamp(bytes: Uint8Array): Uint8Array {
  bytes[0] = bytes[bytes.length - 1];
  return bytes;
}

/** A xorshift chain: time in proportion to `steps`, no memory traffic, and a result that needs every step. */
export function churn(steps: number): number {
  let state = steps | 1;
  for (let step = 0; step < steps; step++) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
  }
  return state & 0xffff;
}

/** Adds up `churn` over a range of indices, with about `steps` steps each. */
export function churnRange(first: number, last: number, sum: number, steps: number): number {
  for (let index = first; index < last; index++) sum += churn(steps + (index & 1));
  return sum;
}

export function echo<T>(message: T): T {
  return message;
}

export interface Request {
  readonly path: string;
  readonly status: number;
}

export function countPath(all: Map<string, number>, { path }: Request): Map<string, number> {
  return all.set(path, (all.get(path) ?? 0) + 1);
}

/** Points and centres in four dimensions, each as four numbers in a row. */
export interface Clusters {
  readonly points: Float64Array;
  readonly centres: Float64Array;
}

/** Adds some points to their nearest centres' sums, which are four coordinates and a count for each centre. */
export function assignPoints(
  first: number,
  last: number,
  sums: Float64Array,
  { points, centres }: Clusters,
): Float64Array {
  for (let at = 4 * first; at < 4 * last; at += 4) {
    let nearest = 0;
    let least = Infinity;
    for (let centre = 0; centre < centres.length; centre += 4) {
      let distance = 0;
      for (let axis = 0; axis < 4; axis++) distance += (points[at + axis] - centres[centre + axis]) ** 2;
      if (distance < least) {
        nearest = centre / 4;
        least = distance;
      }
    }
    for (let axis = 0; axis < 4; axis++) sums[5 * nearest + axis] += points[at + axis];
    sums[5 * nearest + 4]++;
  }
  return sums;
}
