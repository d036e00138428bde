/** The checkout's prose: Markdown pages, and the JSDoc of the sources. */
import { readdirSync, readFileSync } from "node:fs";
import { join, sep } from "node:path";
import { root } from "../paths.js";

export interface Page {
  /** Relative to the checkout. */
  readonly path: string;
  /** Markdown, with each line where it is in the file. */
  readonly text: string;
}

/** A fenced block of code. The groups are its indentation, its info string and its code. */
export const FENCED_BLOCK = /^( *)```(.*)\n([^]*?)^ *```$/gm;

export function markdownPages(): Page[] {
  const paths = ["README.md", ...filesIn("docs", ".md"), ...filesIn("src", ".md")];
  return paths.map((path) => ({ path, text: read(path) }));
}

/** Each source file, with all but the inner lines of its comments blanked. */
export function jsdocPages(): Page[] {
  return ["mod.ts", ...filesIn("src", ".ts")].map((path) => ({
    path,
    text: read(path).split("\n").map((line) => /^ +\* (.*)/.exec(line)?.[1] ?? "").join("\n"),
  }));
}

export function lineAt({ text }: Page, offset: number): number {
  return text.slice(0, offset).split("\n").length;
}

function read(path: string): string {
  return readFileSync(join(root, path), "utf8").replaceAll("\r\n", "\n");
}

function filesIn(folder: string, extension: string): string[] {
  return readdirSync(join(root, folder), { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(extension))
    .map((file) => `${folder}/${file.replaceAll(sep, "/")}`)
    .sort();
}
