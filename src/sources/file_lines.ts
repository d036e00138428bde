/** The lines of files. */

import { invalid } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import { divisible, PENDING } from "./cursor.ts";
import { checkPath, openFile, readError, sizeOfFiles } from "./files.ts";
import { LineNumbers, MOST_PASSAGE_BYTES } from "./line_numbers.ts";
import { LEAST_PIECE_BYTES, type LinesPart } from "./line_reader.ts";
import { LINE_TOO_LONG, splitLines } from "./lines.ts";
import { LoadingCursor } from "./loading.ts";
import type { Part } from "./parts.ts";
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
  return divisible(() => new LineCursor(names, settings));
}

function checkEncoding(action: string, encoding: string): string {
  try {
    return new TextDecoder(encoding).encoding;
  } catch {
    throw invalid(action, "encoding", 'one that TextDecoder knows, such as "windows-1252"', encoding);
  }
}

/**
 * It reads blocks in order until the lines prove cheap. From then on it leaves the decoding to threads, and for a plain
 * file the reading too.
 */
class LineCursor extends LoadingCursor {
  readonly #names: readonly string[];
  readonly #options: TextOptions;
  readonly #numbers = new LineNumbers();
  #opened = 0;
  #file: TextFile | undefined;
  #areLinesCheap = false;
  #isCarving = false;
  /** The bytes of the files before this one, and where in this one the next block or stretch starts. */
  #earlierBytes = 0;
  #position = 0;
  #block: Uint8Array | undefined;
  #lines: string[] = [];
  #next = 0;
  #firstOrigin = 0;
  #bytesPerLine = 1;

  constructor(names: readonly string[], options: TextOptions) {
    super();
    this.#names = names;
    this.#options = options;
  }

  get progress(): number {
    const file = this.#file;
    if (file === undefined) return this.#earlierBytes;
    const unread = (this.#lines.length - this.#next) * this.#bytesPerLine;
    return this.#earlierBytes + (file.mark ? this.#position - unread : file.bytesRead);
  }

  poll(): unknown {
    if (this.#block !== undefined) this.#decode(this.#takeBlock());
    if (this.#next === this.#lines.length) return this.failure && this.#numbers.uncounted > 0 ? PENDING : this.wait();
    if (this.pauses(true)) return PENDING;
    this.origin = this.#firstOrigin + this.#next;
    return this.#lines[this.#next++];
  }

  override carve(count: number): Part | undefined {
    const file = this.#file;
    if (file === undefined || this.#next < this.#lines.length || this.isLoading || this.failure) return undefined;
    const { mark, format } = file;
    if (!(this.#areLinesCheap ||= count * this.#bytesPerLine >= LEAST_PIECE_BYTES)) return undefined;
    if (mark && this.#position < mark.size) {
      const start = this.#position;
      this.#position = Math.min(mark.size, start + MOST_PASSAGE_BYTES);
      this.#block = undefined;
      this.#isCarving = true;
      return { kind: "stretch", file: mark, format, start, end: this.#position, origin: this.#numbers.addUnknown() };
    }
    return this.#block && { kind: "raw", bytes: this.#takeBlock(), format, origin: this.#numbers.addUnknown() };
  }

  override countLines({ origin }: LinesPart, count: number, isLast: boolean): number {
    return this.#numbers.learn(origin, count, isLast);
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
