/**
 * `churn` of ../workloads.ts, as JavaScript.
 * @param {number} steps
 * @returns {number}
 */
export function churn(steps) {
  let state = steps | 1;
  for (let step = 0; step < steps; step++) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
  }
  return state & 0xffff;
}
