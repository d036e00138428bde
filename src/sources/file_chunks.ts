/** A file in chunks of one size. */

import { checkInteger } from "../runtime/describe.ts";
import { divisible, PENDING } from "./cursor.ts";
import { checkPath, joinBytes, LEAST_READ_BYTES, type OpenFile, openFile } from "./files.ts";
import { LoadingCursor } from "./loading.ts";
import type { Part } from "./parts.ts";

const MOST_CHUNK_BYTES = 2 ** 30;

/**
 * The bytes of a file or a pipe, `size` at a time. The last chunk may be shorter, and an empty file has none. In a
 * flow, each thread reads its own chunks of a plain file.
 */
export function fileChunks(path: string | URL, size: number): AsyncIterable<Uint8Array> {
  const name = checkPath("read chunks", path);
  checkInteger("read chunks", "size", size, 1, MOST_CHUNK_BYTES);
  return divisible(() => new ChunkCursor(name, size));
}

class ChunkCursor extends LoadingCursor {
  progress = 0;
  readonly #name: string;
  readonly #size: number;
  #file: OpenFile | undefined;
  /** What has been read and not handed out, and whether that is the last of it. */
  #bytes: Uint8Array = new Uint8Array();
  #isAtEnd = false;

  constructor(name: string, size: number) {
    super();
    this.#name = name;
    this.#size = size;
  }

  poll(): unknown {
    const bytes = this.#bytes;
    const length = Math.min(this.#size, bytes.length);
    if (length === 0 || (length < this.#size && !this.#isAtEnd)) return this.wait();
    if (this.pauses(true)) return PENDING;
    this.progress += length;
    this.#bytes = bytes.subarray(length);
    // A chunk has its buffer to itself.
    return length === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes.subarray(0, length));
  }

  override carve(): Part | undefined {
    const [file, size] = [this.#file?.mark, this.#size];
    // The kernel's own files are small, and claim sizes that they do not have.
    if (!file || file.size <= LEAST_READ_BYTES || this.#isAtEnd) return undefined;
    const start = this.progress;
    this.progress = file.size;
    this.#isAtEnd = true;
    return { kind: "chunks", file, size, start };
  }

  protected async load(): Promise<void> {
    if (this.#isAtEnd) return this.close();
    if (this.#file === undefined) {
      await this.keepOpen(this.#file = await openFile(this.#name));
      this.total = this.#file.mark?.size;
      return;
    }
    const pieces = this.#bytes.length === 0 ? [] : [this.#bytes];
    for (let length = this.#bytes.length; length < this.#size && !this.#isAtEnd; length += pieces.at(-1)!.length) {
      pieces.push(await this.#file.read(Math.max(LEAST_READ_BYTES, this.#size - length)));
      this.#isAtEnd = pieces.at(-1)!.length === 0;
    }
    this.#bytes = joinBytes(pieces);
  }
}
