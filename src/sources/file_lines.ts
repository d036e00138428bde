/** The lines of files. */

import { invalid } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import { divisible, PENDING } from "./cursor.ts";
import { checkPath, openFile, readError, sizeOfFiles } from "./files.ts";
import { LineNumbers, MOST_PASSAGE_BYTES } from "./line_numbers.ts";
import { LINE_TOO_LONG, splitLines } from "./lines.ts";
import { LoadingCursor } from "./loading.ts";
import { isCounted, type Part } from "./parts.ts";
import type { Slice } from "./slice.ts";
import type { Stretch } from "./stretch.ts";
import { TextFile, type TextOptions } from "./text_file.ts";

/** Options of {@linkcode fileLines}. */
export interface FileLinesOptions {
  /** Any encoding that `TextDecoder` knows, for a file without a byte-order mark. Default: `"utf-8"`. */
  encoding?: string;
  /** With `false`, bytes that are not valid become U+FFFD. Default: they are an error. */
  fatal?: boolean;
}

/**
 * The lines of one file or of several, without their endings. It reads gzip, UTF-16 and pipes. In a flow, each thread
 * reads its own parts of a plain file.
 *
 * @example
 * ```ts
 * import { fileLines } from "@millrace/flow";
 *
 * for await (const line of fileLines(new URL(import.meta.url))) console.log(line);
 * ```
 */
export function fileLines(
  paths: string | URL | readonly (string | URL)[],
  options: FileLinesOptions = {},
): AsyncIterable<string> {
  const action = "read lines";
  checkOptions(action, options, ["encoding", "fatal"]);
  const names = (Array.isArray(paths) ? paths : [paths]).map((path) => checkPath(action, path));
  const { encoding, fatal = true } = options;
  if (typeof fatal !== "boolean") throw invalid(action, "fatal", "true or false", fatal);
  const settings = { encoding: encoding === undefined ? undefined : checkEncoding(action, encoding), fatal };
  return divisible((slice) => new LineCursor(names, settings, slice));
}

function checkEncoding(action: string, encoding: string): string {
  try {
    return new TextDecoder(encoding).encoding;
  } catch {
    throw invalid(action, "encoding", 'one that TextDecoder knows, such as "windows-1252"', encoding);
  }
}

/** A smaller stretch does not repay the opening of the file. */
const LEAST_STRETCH_BYTES = 4096;

/** Into how many the rest of a stretch is divided at most. One that is still too long comes back in its turn. */
const MOST_DIVISIONS = 16;

/** The nearest length that a stretch may have. It is even, for the sake of UTF-16. */
function stretchBytes(wanted: number): number {
  return 2 * Math.ceil(Math.max(LEAST_STRETCH_BYTES, Math.min(wanted, MOST_PASSAGE_BYTES)) / 2);
}

/** It reads blocks in order until the lines prove cheap. From then on it only says where a file's parts are. */
class LineCursor extends LoadingCursor {
  readonly #names: readonly string[];
  readonly #options: TextOptions;
  readonly #slice: Slice;
  readonly #numbers = new LineNumbers();
  #opened = 0;
  #file: TextFile | undefined;
  #isCarving = false;
  /** The bytes of the files before this one, and where in this one the next block or stretch starts. */
  #earlierBytes = 0;
  #position = 0;
  #block: Uint8Array | undefined;
  #lines: string[] = [];
  #next = 0;
  #firstOrigin = 0;
  #bytesPerLine = 1;

  constructor(names: readonly string[], options: TextOptions, slice: Slice) {
    super();
    this.#names = names;
    this.#options = options;
    this.#slice = slice;
  }

  get progress(): number {
    const file = this.#file;
    if (file === undefined) return this.#earlierBytes;
    const unread = (this.#lines.length - this.#next) * this.#bytesPerLine;
    return this.#earlierBytes + (file.mark ? this.#position - unread : file.bytesRead);
  }

  override get expectedCount(): number {
    return super.expectedCount / this.#bytesPerLine;
  }

  poll(): unknown {
    if (this.#block !== undefined) this.#decode(this.#takeBlock());
    if (this.#next === this.#lines.length) return this.failure && this.#numbers.uncounted > 0 ? PENDING : this.wait();
    if (this.#slice.pauses(this, true)) return PENDING;
    this.origin = this.#firstOrigin + this.#next;
    return this.#lines[this.#next++];
  }

  override carve(count: number): Part | undefined {
    const file = this.#file;
    if (file === undefined || this.#next < this.#lines.length || this.isLoading || this.failure) return undefined;
    const { mark, format } = file;
    const bytes = count * this.#bytesPerLine;
    if (mark && this.#position < mark.size && (this.#isCarving ||= bytes >= LEAST_STRETCH_BYTES)) {
      const start = this.#position;
      this.#position = Math.min(mark.size, start + stretchBytes(bytes));
      this.#block = undefined;
      return { kind: "stretch", file: mark, format, start, end: this.#position, origin: this.#numbers.addUnknown() };
    }
    if (this.#block === undefined || count === 1 || 4 * bytes < this.#block.length) return undefined;
    return { kind: "raw", bytes: this.#takeBlock(), format, origin: this.#numbers.addUnknown() };
  }

  override counted(part: Part, count: number, unreadFrom: number | undefined, size: number): Stretch[] {
    if (isCounted(part)) return [];
    this.#numbers.learn(part.origin, count);
    const bytes = part.kind === "raw" ? part.bytes.length : (unreadFrom ?? part.end) - part.start;
    if (this.#next === this.#lines.length) this.#bytesPerLine = bytes / Math.max(1, count);
    return part.kind === "stretch" && unreadFrom !== undefined ? this.#divide(part, unreadFrom, size) : [];
  }

  override locate(origin: number): string {
    return this.#numbers.locate(origin);
  }

  protected async load(): Promise<void> {
    if (this.#opened === 0) this.total = await sizeOfFiles(this.#names);
    const block = this.#file === undefined || this.#isCarving ? new Uint8Array() : await this.#file.readBlock();
    if (block === undefined) this.#refuse(this.#numbers.addKnown(0), LINE_TOO_LONG);
    else if (block.length > 0) this.#block = block;
    else await this.#openNext();
  }

  #divide(whole: Stretch, from: number, size: number): Stretch[] {
    const bytes = stretchBytes(Math.max(size * this.#bytesPerLine, (whole.end - from) / MOST_DIVISIONS));
    const stretches: Stretch[] = [];
    for (let start = from, { origin } = whole; start < whole.end; start += bytes) {
      origin = this.#numbers.addUnknown(origin);
      stretches.push({ ...whole, start, end: Math.min(whole.end, start + bytes), origin });
    }
    return stretches;
  }

  async #openNext(): Promise<void> {
    this.#earlierBytes += this.#isCarving ? this.#position : this.#file?.bytesRead ?? 0;
    this.#file = undefined;
    this.#isCarving = false;
    if (this.#opened === this.#names.length || this.hasEnded) return this.close();
    const name = this.#names[this.#opened++];
    const file = new TextFile(name, await openFile(name));
    await this.keepOpen(file);
    await file.start(this.#options);
    this.#numbers.startFile(name);
    this.#position = file.format.skip;
    this.#file = file;
  }

  #takeBlock(): Uint8Array {
    const block = this.#block!;
    this.#block = undefined;
    this.#position += block.length;
    return block;
  }

  #decode(block: Uint8Array): void {
    const { lines, problem } = splitLines(block, this.#file!.format);
    this.#lines = lines;
    this.#next = 0;
    this.#firstOrigin = this.#numbers.addKnown(lines.length);
    this.#bytesPerLine = block.length / Math.max(1, lines.length);
    if (problem) this.#refuse(this.#firstOrigin + lines.length, problem);
  }

  #refuse(origin: number, problem: string): void {
    this.failure = () => readError(this.locate(origin), problem);
  }
}
