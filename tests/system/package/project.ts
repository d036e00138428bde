/** A user's project: a folder outside the checkout, and the programs that are run in it. */

import { execFile, spawnSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import process from "node:process";
import { assertEquals } from "@std/assert";
import { root } from "../../../scripts/paths.js";
import { binary } from "../../../scripts/runtimes.ts";
import type { RunResult } from "../../support/run.ts";

/** Long enough for npm to fetch the development dependencies, as an install from git does. */
const TIMEOUT_MS = { npm: 600_000, other: 60_000 };

/** What fixtures/graph.js reports when all is well. */
export const ON_TWO_THREADS = "mill and wheel: 9 letters on 2 pool threads\n";
/** What the fixtures that are a single file report. */
export const ON_A_THREAD = "away from the owner: true, values: 1\n";

const scratch = realpathSync(mkdtempSync(join(tmpdir(), "millrace-package-")));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

export const env = {
  ...process.env,
  NODE_OPTIONS: undefined,
  NODE_TEST_CONTEXT: undefined,
  NO_COLOR: "1",
  DENO_DIR: join(scratch, "deno"),
  DENO_NO_UPDATE_CHECK: "1",
  DO_NOT_TRACK: "1",
};

export class Folder {
  readonly path: string;

  constructor(name: string) {
    mkdirSync(this.path = resolve(scratch, name), { recursive: true });
  }

  /** A folder with the fixtures and a manifest, and nothing installed. */
  static project(name: string): Folder {
    const folder = new Folder(name);
    cpSync(join(import.meta.dirname, "fixtures"), folder.path, { recursive: true });
    folder.writeJson("package.json", { private: true, type: "module" });
    return folder;
  }

  file(name: string): string {
    return join(this.path, name);
  }

  writeJson(name: string, value: object): void {
    writeFileSync(this.file(name), JSON.stringify(value));
  }

  run(...[program, ...args]: string[]): Promise<RunResult> {
    const timeout = TIMEOUT_MS[program === "npm" ? "npm" : "other"];
    return new Promise((resolve) => {
      const options = { cwd: this.path, env, timeout, killSignal: "SIGKILL" } as const;
      const child = execFile(program, args, options, (error, stdout, stderr) => {
        resolve({ code: child.exitCode, stdout, stderr: stderr || (error?.message ?? "") });
      });
    });
  }

  /** Runs a command that must succeed, and returns its output. */
  async succeeds(...command: string[]): Promise<string> {
    const { code, stdout, stderr } = await this.run(...command);
    assertEquals(code, 0, `${command.join(" ")} ended with ${code}:\n${stdout}${stderr}`);
    return stdout;
  }

  /** Runs a program that must print `stdout`, warn of nothing, and end by itself. */
  async prints(stdout: string, ...command: string[]): Promise<void> {
    assertEquals(await this.run(...command), { code: 0, stdout, stderr: "" });
  }

  async install(...packages: string[]): Promise<this> {
    await this.succeeds("npm", "install", "--prefer-offline", "--no-audit", "--no-fund", ...packages);
    return this;
  }
}

/** Builds and packs the checkout, and returns the tarball's path. */
export async function pack(): Promise<string> {
  const folder = new Folder("tarball");
  const output = await folder.succeeds("npm", "pack", root);
  return folder.file(output.trim().split("\n").at(-1)!);
}

/** A program among the checkout's development dependencies. */
export function tool(name: string): string {
  return join(root, "node_modules/.bin", name);
}

/** The machine's own Node 20, or else one from npm. */
async function findNode20(): Promise<string> {
  const own = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "node"))
    .find((node) => spawnSync(node, ["--version"], { encoding: "utf8" }).stdout?.startsWith("v20."));
  if (own) return own;
  const folder = new Folder("node20");
  folder.writeJson("package.json", { allowScripts: { node: true } });
  return (await folder.install("node@20")).file("node_modules/node/bin/node");
}

/** How a user starts a script on each runtime. Deno gets the one permission that the manual asks for. */
export const launchers = {
  "Node 20": [await findNode20()],
  "Node 24": [binary("node")],
  "Bun": [binary("bun"), "--no-install"],
  "Deno": [binary("deno"), "run", "--no-prompt", "--allow-read"],
};
