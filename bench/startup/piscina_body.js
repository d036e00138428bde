/**
 * @param {number} n
 * @returns {number}
 */
export default function addOne(n) {
  return n + 1;
}
