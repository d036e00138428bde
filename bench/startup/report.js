// These files are JavaScript, so that neither side's time includes stripping types.
import process from "node:process";

/**
 * Times `firstResult`, which must do its own imports, and prints the figures as JSON.
 * @param {() => Promise<number>} firstResult
 * @returns {Promise<void>}
 */
export async function report(firstResult) {
  const cpuBefore = process.cpuUsage();
  const start = performance.now();
  const result = await firstResult();
  const cost = performance.now() - start;
  const { user, system } = process.cpuUsage(cpuBefore);
  console.log(
    JSON.stringify({ cost, cpuMs: (user + system) / 1000, result }),
  );
}
