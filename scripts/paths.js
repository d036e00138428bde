import { dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

/** The checkout's top folder. */
export const root = dirname(dirname(fileURLToPath(import.meta.url)));

/** The TypeScript compiler's entry script. */
export const tsc = join(root, "node_modules/typescript/bin/tsc");

/** Makes Node resolve "@millrace/flow" to the sources instead of dist/. */
export const sourceCondition = "--conditions=millrace-source";

/**
 * Where npm installs a runtime's binary.
 * @param {"deno" | "bun" | "node"} runtime
 * @returns {string}
 */
export function executable(runtime) {
  const suffix = process.platform === "win32" ? ".exe" : "";
  const binaries = { deno: `deno${suffix}`, bun: "bin/bun.exe", node: `bin/node${suffix}` };
  return join(root, "node_modules", runtime, binaries[runtime]);
}
