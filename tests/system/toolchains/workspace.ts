/** One installation of the tarball and the tools, under which each test has a project of its own. */

import { cpSync, existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { Folder, pack } from "../package/project.ts";

/** `MILLRACE_TEST_TOOLS` names a folder in which the tools stay installed from one run to the next. */
const workspace = new Folder(process.env.MILLRACE_TEST_TOOLS ?? "toolchains");

if (!existsSync(workspace.file("node_modules"))) {
  cpSync(join(import.meta.dirname, "tools"), workspace.path, { recursive: true });
  await workspace.succeeds("npm", "ci", "--prefer-offline", "--no-audit", "--no-fund", "--ignore-scripts");
}
for (const stale of ["projects", "node_modules/@millrace"]) {
  rmSync(workspace.file(stale), { recursive: true, force: true });
}
await workspace.install("--no-save", "--ignore-scripts", await pack());

let count = 0;

/** A new project with these files. It is one of ES modules, unless they include a package.json. */
export function projectWith(files: Record<string, string>): Folder {
  const project = new Folder(workspace.file(`projects/${++count}`));
  save(project, { "package.json": '{ "type": "module" }', ...files });
  return project;
}

export function save(project: Folder, files: Record<string, string>): void {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(project.file(name)), { recursive: true });
    writeFileSync(project.file(name), text);
  }
}

/** The script of an installed tool's command, for a Node of the test's choice to run. */
export function command(name: string): string {
  return workspace.file(`node_modules/.bin/${name}`);
}
