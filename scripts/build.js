// Builds dist/, since Node does not strip types under node_modules.
import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join, sep } from "node:path";
import process from "node:process";
import { ensureInstalled } from "./install.js";
import { root, tsc } from "./paths.js";

// npm also runs "prepare" after installing the checkout's own dependencies, which must work while the sources do not.
const { npm_command: command = "", INIT_CWD: startedIn = "" } = process.env;
const isOwnInstall = ["install", "ci"].includes(command) && (startedIn + sep).startsWith(root + sep);

if (!isOwnInstall) {
  ensureInstalled();
  const dist = join(root, "dist");
  rmSync(dist, { recursive: true, force: true });
  const { status } = spawnSync(process.execPath, [tsc, "-p", "tsconfig.build.json"], { cwd: root, stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
  // Imported late, as the bundler may only just have been installed.
  const { bundle } = await import("./bundle.js");
  await bundle(dist);
}
