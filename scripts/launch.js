// Usage: node scripts/launch.js FILE [ARGUMENT...]
// Takes any Node from 20 up to a TypeScript file of this checkout running on Node 24.
import { spawn } from "node:child_process";
import { constants } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { ensureInstalled } from "./install.js";
import { executable, root, sourceCondition } from "./paths.js";

ensureInstalled();

const [file, ...args] = process.argv.slice(2);
const child = spawn(executable("node"), [sourceCondition, join(root, file), ...args], {
  // npm moves to the package's folder, but relative arguments mean the folder that the user is in.
  cwd: process.env.INIT_CWD,
  stdio: "inherit",
});
// A terminal sends SIGINT to the child as well; wait for it to wind down.
process.on("SIGINT", () => {});
process.on("SIGTERM", () => child.kill("SIGTERM"));
child.on("exit", (code, signal) => process.exit(signal ? 128 + constants.signals[signal] : code));
