// Plain JavaScript, because it runs before a Node that understands TypeScript is installed.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { executable, root } from "./paths.js";

/** @typedef {{ version?: string, link?: boolean, optional?: boolean }} Package */

/**
 * Whether every package that the lock file requires is present in its locked version.
 * @returns {boolean}
 */
function isInstalled() {
  /** @type {{ packages: Record<string, Package> }} */
  const lock = JSON.parse(readFileSync(join(root, "package-lock.json"), "utf8"));
  const packagesMatch = Object.entries(lock.packages).every(([folder, locked]) => {
    if (!folder.startsWith("node_modules/") || locked.optional) return true;
    const manifest = join(root, folder, "package.json");
    if (!existsSync(manifest)) return false;
    return locked.link || JSON.parse(readFileSync(manifest, "utf8")).version === locked.version;
  });
  // An interrupted install leaves the packages without the binaries that their scripts fetch.
  return packagesMatch && existsSync(executable("node"));
}

/**
 * Installs the development dependencies unless they are there already. Exits if that fails.
 * @returns {void}
 */
export function ensureInstalled() {
  if (isInstalled()) return;
  console.error("Installing the development dependencies, Deno, Bun and Node 24 among them...");
  // The last two flags override what an enclosing npm command passes down through the environment.
  const command = "npm ci --no-audit --no-fund --loglevel=error --include=dev --no-dry-run";
  // Standard output belongs to the command that the user asked for.
  const { status } = spawnSync(command, { cwd: root, shell: true, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}
