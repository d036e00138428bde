/** Reading a file in order, as blocks of whole lines. */

import { textOf } from "../runtime/describe.ts";
import { type FileMark, joinBytes, need, type OpenFile, readError } from "./files.ts";
import { type Format, formatOf, HEAD_BYTES, lastLineStart, MOST_LINE_BYTES, nextLineStart, unitOf } from "./lines.ts";

interface Gunzip extends AsyncIterable<Uint8Array> {
  write(bytes: Uint8Array, written: () => void): void;
  end(): void;
  destroy(error?: unknown): void;
}

const BLOCK_BYTES = 64 * 1024;

export interface TextOptions {
  readonly encoding: string | undefined;
  readonly fatal: boolean;
}

export class TextFile {
  format!: Format;
  /** Set if threads can read its lines for themselves. */
  mark: FileMark | undefined;
  /** How many of the file's own bytes have been read. */
  bytesRead = 0;
  readonly #name: string;
  readonly #file: OpenFile;
  #next: () => Promise<Uint8Array> = () => this.#readRaw();
  #gunzip: Gunzip | undefined;
  /** Bytes that have been read and not yet searched, and the start of a line that has been. */
  #unsearched: Uint8Array = new Uint8Array();
  #pieces: Uint8Array[] = [];

  constructor(name: string, file: OpenFile) {
    this.#name = name;
    this.#file = file;
  }

  /** Finds out what kind of file it is. */
  async start({ encoding, fatal }: TextOptions): Promise<void> {
    let head = await this.#readHead();
    if (head[0] === 0x1f && head[1] === 0x8b) {
      this.#next = this.#inflate(head);
      head = await this.#readHead();
    } else {
      this.mark = this.#file.mark;
    }
    const format = formatOf(head, encoding, fatal);
    if (typeof format === "string") throw readError(this.#name, format);
    this.format = format;
    this.#unsearched = head.subarray(format.skip);
    // Threads would wait for bytes that a file of the kernel's only claims to have.
    if (this.mark && this.mark.size <= BLOCK_BYTES && this.mark.size !== this.bytesRead) this.mark = undefined;
  }

  /** The next lines; none at the end; and nothing if the next line is too long. */
  async readBlock(): Promise<Uint8Array | undefined> {
    const unit = unitOf(this.format);
    for (let length = this.#pieces[0]?.length ?? 0; length <= MOST_LINE_BYTES;) {
      const bytes = this.#unsearched;
      const end = lastLineStart(bytes, this.format);
      if (end > 0) {
        if (length + nextLineStart(bytes, unit, this.format) > MOST_LINE_BYTES) break;
        return this.#cutAt(end);
      }
      // The last unit stays, as it may be a CR, and so does half of one.
      const searched = Math.max(0, bytes.length - bytes.length % unit - unit);
      const more = await this.#next();
      if (more.length === 0) return this.#cutAt(bytes.length);
      this.#pieces.push(bytes.subarray(0, searched));
      this.#unsearched = joinBytes([bytes.subarray(searched), more]);
      length += searched;
    }
  }

  close(): Promise<void> {
    this.#gunzip?.destroy();
    return this.#file.close();
  }

  #cutAt(end: number): Uint8Array {
    const block = joinBytes([...this.#pieces, this.#unsearched.subarray(0, end)]);
    this.#pieces = [];
    this.#unsearched = this.#unsearched.subarray(end);
    return block;
  }

  async #readRaw(): Promise<Uint8Array> {
    const bytes = await this.#file.read(BLOCK_BYTES);
    this.bytesRead += bytes.length;
    return bytes;
  }

  /** A pipe may give its first bytes one by one. A short line of plain text is not kept waiting for more. */
  async #readHead(): Promise<Uint8Array> {
    let head = await this.#next();
    for (let more = head; more.length > 0 && head.length < HEAD_BYTES && (head.at(-1) !== 10 || head[0] > 0xee);) {
      head = joinBytes([head, more = await this.#next()]);
    }
    return head;
  }

  #inflate(head: Uint8Array): () => Promise<Uint8Array> {
    const gunzip = this.#gunzip = need<{ createGunzip(options: object): Gunzip }>("zlib").createGunzip({
      chunkSize: BLOCK_BYTES,
    });
    const inflated = gunzip[Symbol.asyncIterator]();
    let failure: unknown;
    const write = (bytes: Uint8Array): void => {
      if (bytes.length === 0) return gunzip.end();
      gunzip.write(bytes, () => this.#readRaw().then(write, (error) => gunzip.destroy(failure = error)));
    };
    write(head);
    return () =>
      inflated.next().then(({ value }) => value ?? new Uint8Array(), (cause) => {
        throw failure ?? readError(this.#name, `its gzip data is damaged or cut short (${textOf(cause)})`);
      });
  }
}
