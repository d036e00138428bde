/**
 * The files that a module is made of, as they are on disk now: its own, and those that it imports by relative paths. No
 * runtime tells which files it has loaded, so the imports are found in the text. Each thread has its own cache.
 */

import { hash } from "../runtime/hash.ts";
import { builtin, isEdge, isGranted } from "../runtime/host.ts";

interface Stats {
  readonly size: number;
  readonly mtimeMs: number;
  readonly ctimeMs: number;
  isFile(): boolean;
}

interface FileSystem {
  statSync(path: string, options: { throwIfNoEntry: false }): Stats | undefined;
  readFileSync(path: string, encoding: "utf8"): string;
}

export interface ModuleFile {
  readonly path: string;
  readonly changedAt: number;
  readonly fingerprint: number;
  /** The specifiers that it imports and that it mocks, as written. */
  readonly imports: readonly string[];
  readonly mocks: readonly string[];
  readonly mentionsIsMain: boolean;
}

/** Beyond these limits, reading would slow a program's start. A larger file is fingerprinted by its size and time. */
const MOST = { files: 200, bytes: 2 ** 20 };

const IMPORT = /(?:\b(?:import|export)\b(?!\s+type\s)[\w\s{},*$]*?\bfrom|\bimport|\brequire\()\s*["']([^"'\n]+)["']/g;
const MOCK =
  /\b(?:(?:vi|jest)\s*\.(?:mock|doMock|unstable_mockModule)|mock\.module)\(\s*(?:import\()?["'`]([^"'`\n]+)/g;
const ENDINGS = ["", ".ts", ".js", ".tsx", ".jsx", ".mts", ".mjs", ".json", "/index.ts", "/index.js"];

const cache = new Map<string, ModuleFile>();

/** Returns the module's file, then its transitive relative imports. Empty if `url` is not a readable file. */
export function filesOf(url: string): ModuleFile[] {
  const paths = new Set(url.startsWith("file:") && !isEdge ? [pathOf(url)] : []);
  const files: ModuleFile[] = [];
  for (const path of paths) {
    const file = readModuleFile(path);
    if (file === undefined || files.push(file) === MOST.files) continue;
    for (const specifier of file.imports) {
      const imported = paths.size < MOST.files ? resolveFrom(path, specifier) : undefined;
      if (imported !== undefined) paths.add(imported);
    }
  }
  return files;
}

export function readModuleFile(path: string): ModuleFile | undefined {
  const stats = statsOf(path);
  if (stats === undefined) return undefined;
  const changedAt = Math.max(stats.mtimeMs, stats.ctimeMs);
  if (cache.get(path)?.changedAt === changedAt) return cache.get(path);
  const text = stats.size > MOST.bytes ? `${stats.size} ${stats.mtimeMs}` : readText(path) ?? "";
  const all = (pattern: RegExp): string[] => [...text.matchAll(pattern)].map(([, specifier]) => specifier);
  const mentionsIsMain = text.includes("isMain");
  cache.set(path, { path, changedAt, fingerprint: hash(text), imports: all(IMPORT), mocks: all(MOCK), mentionsIsMain });
  return cache.get(path);
}

/** Resolves a relative specifier to a file, trying the extensions and index files that tools accept. */
export function resolveFrom(importer: string, specifier: string): string | undefined {
  if (!/^\.\.?(\/|$)/.test(specifier)) return undefined;
  const path = builtin<{ resolve(...parts: string[]): string }>("path")!.resolve(importer, "..", specifier);
  const spellings = [...ENDINGS.map((ending) => path + ending), path.replace(/\.([cm]?)js(x?)$/, ".$1ts$2")];
  return spellings.find((spelling) => statsOf(spelling) !== undefined);
}

export function readText(path: string): string | undefined {
  try {
    return mayRead(path) ? builtin<FileSystem>("fs")!.readFileSync(path, "utf8") : undefined;
  } catch {
    return undefined;
  }
}

export function pathOf(url: string): string {
  return builtin<{ fileURLToPath(url: string): string }>("url")!.fileURLToPath(url);
}

export function urlOf(path: string): string {
  return builtin<{ pathToFileURL(path: string): URL }>("url")?.pathToFileURL(path).href ?? path;
}

function statsOf(path: string): Stats | undefined {
  try {
    const stats = mayRead(path) ? builtin<FileSystem>("fs")!.statSync(path, { throwIfNoEntry: false }) : undefined;
    return stats?.isFile() ? stats : undefined;
  } catch {
    return undefined;
  }
}

/** Whether `path` can be read without Deno prompting the user for a permission. */
function mayRead(path: string): boolean {
  return isGranted({ name: "read", path });
}
