/**
 * The same number, held as an integer if it is a small one. A runtime remembers that a number has been a float, and
 * then compiles slower code for every index that comes of it.
 */
export function asInteger(number: number): number {
  return (number | 0) === number && number !== 0 ? number | 0 : Object.is(number, 0) ? 0 : number;
}
