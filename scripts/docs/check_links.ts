/** Checks that each relative link in the Markdown pages leads to a file, and to a heading if it names one. */
import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import process from "node:process";
import { root } from "../paths.js";
import { FENCED_BLOCK, lineAt, markdownPages, type Page } from "./pages.ts";

/** The target of an inline link, or of a reference definition. */
const LINK = /(?<=\]\(|^\[[^\]\n]+\]: +)[^\s)]+/gm;
const CODE_SPAN = /`[^`\n]*`/g;

const pages = markdownPages();

/** Keeps offsets and line numbers as they are. */
function blank(text: string, pattern: RegExp): string {
  return text.replace(pattern, (code) => code.replace(/./g, " "));
}

/** As GitHub derives them from headings. */
function anchorsOf({ text }: Page): string[] {
  return [...blank(text, FENCED_BLOCK).matchAll(/^#+ (.+)/gm)]
    .map(([, heading]) => heading.toLowerCase().replace(/[^\p{L}\p{N} _-]/gu, "").replaceAll(" ", "-"));
}

function faultOf(page: Page, link: string): string | undefined {
  const [file, anchor] = link.split("#").map(decodeURIComponent);
  const path = file === "" ? page.path : posix.join(posix.dirname(page.path), file);
  if (!existsSync(join(root, path))) return `${path} does not exist`;
  const target = pages.find((other) => other.path === path);
  if (anchor !== undefined && target && !anchorsOf(target).includes(anchor)) return `${path} has no heading #${anchor}`;
}

let count = 0;
for (const page of pages) {
  for (const { 0: link, index } of blank(blank(page.text, FENCED_BLOCK), CODE_SPAN).matchAll(LINK)) {
    if (URL.canParse(link)) continue;
    count++;
    const fault = faultOf(page, link);
    if (fault === undefined) continue;
    console.error(`${page.path}:${lineAt(page, index)}: ${fault}`);
    process.exitCode = 1;
  }
}
console.log(`Checked ${count} relative links in ${pages.length} pages`);
