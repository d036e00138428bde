/** The public API as text: every export's declaration, and those that it depends on. */

import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, posix } from "node:path";
import manifest from "../../../jsr.json" with { type: "json" };
import { root, tsc } from "../../../scripts/paths.js";
import { binary } from "../../../scripts/runtimes.ts";
import { type Declaration, exportsOf, mentionedBy } from "./declarations.ts";

export const SNAPSHOT: string = join(import.meta.dirname, "snapshot.txt");
export const REFRESH = "node scripts/launch.js tests/system/api/refresh.ts";

export function describeApi(): string {
  const folder = mkdtempSync(join(tmpdir(), "millrace-api-"));
  try {
    const flags = ["--removeComments", "--newLine", "lf", "--outDir", folder];
    execFileSync(binary("node"), [tsc, "-p", join(root, "tsconfig.build.json"), ...flags], { stdio: "inherit" });
    return render(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function render(folder: string): string {
  const sections = [`// The public API. To accept a change: ${REFRESH}\n`];
  // Keyed by text, so that moving a declaration to another file changes nothing.
  const reached = new Map<string, Declaration>();
  for (const [subpath, source] of Object.entries(manifest.exports)) {
    sections.push(`// ${posix.join(manifest.name, subpath)}\n`);
    for (const [name, declaration] of exportsOf(join(folder, source))) {
      sections.push(`export ${name === declaration.name ? "" : `as ${name}: `}${declaration.text}`);
      reached.set(declaration.text, declaration);
    }
  }
  const exported = reached.size;
  // The loop also visits what it adds.
  for (const declaration of reached.values()) {
    for (const other of mentionedBy(declaration)) if (!reached.has(other.text)) reached.set(other.text, other);
  }
  sections.push("// Not exported, but part of the declarations above\n", ...[...reached.keys()].slice(exported).sort());
  return sections.join("\n");
}
