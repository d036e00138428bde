/** Opening files: in order on the thread that runs a flow, and at any place on a pool thread. */

import { invalid, textOf } from "../runtime/describe.ts";
import { builtin, hostProcess } from "../runtime/host.ts";
import { openSource } from "../runtime/source.ts";

interface FileStats {
  readonly size: number;
  readonly ino: number;
  isFile(): boolean;
  isDirectory(): boolean;
}

interface FileHandle {
  read(into: Uint8Array, offset: number, length: number, position: null): Promise<{ bytesRead: number }>;
  stat(): Promise<FileStats>;
  close(): Promise<void>;
}

interface FileSystem {
  readonly promises: { open(path: string): Promise<FileHandle>; stat(path: string): Promise<FileStats> };
  openSync(path: string, flags: "r"): number;
  fstatSync(descriptor: number): FileStats;
  readSync(descriptor: number, into: Uint8Array, offset: number, length: number, position: number): number;
  closeSync(descriptor: number): void;
}

/** A regular file as it was when it was opened, by which another thread finds it again. */
export interface FileMark {
  readonly name: string;
  readonly path: string;
  readonly size: number;
  readonly inode: number;
}

export interface OpenFile {
  /** Missing for a pipe or a device, which only one thread can read. */
  readonly mark: FileMark | undefined;
  /** The next bytes, at most `size` unless it is standard input, and none at the end. */
  read(size: number): Promise<Uint8Array>;
  close(): Promise<void>;
}

/** Less does not repay a call of the system, and a pipe holds no more. */
export const LEAST_READ_BYTES: number = 64 * 1024;

const STANDARD_INPUT = "/dev/stdin";
const SHRANK = "it shrank while it was being read";
const REASONS: Record<string, string> = {
  ENOENT: "there is no such file",
  EACCES: "permission is denied",
  EISDIR: "it is a folder, not a file",
};

/** The path by which errors name a file. */
export function checkPath(action: string, path: unknown): string {
  const isUrl = path instanceof URL || (typeof path === "string" && path.startsWith("file://"));
  if (isUrl ? !String(path).startsWith("file:") : typeof path !== "string") {
    throw invalid(action, "a path", "a string or a file: URL", isUrl ? String(path) : path);
  }
  return isUrl ? need<{ fileURLToPath(url: unknown): string }>("url").fileURLToPath(path) : path as string;
}

export function readError(name: string, cause: unknown): Error {
  if (typeof cause === "string") return new Error(`Cannot read ${name}: ${cause}`);
  const { code } = cause as { code?: string };
  return Object.assign(new Error(`Cannot read ${name}: ${REASONS[code ?? ""] ?? textOf(cause)}`, { cause }), { code });
}

/** The sum of the files' sizes, if all are regular files. */
export async function sizeOfFiles(names: readonly string[]): Promise<number | undefined> {
  const all = await Promise.all(names.map((name) => need<FileSystem>("fs").promises.stat(name).catch(() => undefined)));
  return all.every((stats) => stats?.isFile()) ? all.reduce((sum, stats) => sum + stats!.size, 0) : undefined;
}

export async function openFile(name: string): Promise<OpenFile> {
  const { promises } = need<FileSystem>("fs");
  const path = need<{ resolve(path: string): string }>("path").resolve(name);
  const explain = (cause: unknown): never => {
    throw readError(name, cause);
  };
  const stats = await promises.stat(path).catch(explain);
  if (stats.isDirectory()) throw readError(name, REASONS.EISDIR);
  if (path === STANDARD_INPUT && !stats.isFile()) return openStandardInput();
  const handle = await promises.open(path).catch(explain);
  const { size, ino: inode } = await handle.stat();
  let position = 0;
  return {
    mark: stats.isFile() ? { name, path, size, inode } : undefined,
    async read(most: number): Promise<Uint8Array> {
      // What is returned keeps all of this alive, and a pipe gives little at a time.
      const bytes = new Uint8Array(Math.min(most, Math.max(size - position, LEAST_READ_BYTES)));
      const { bytesRead } = await handle.read(bytes, 0, bytes.length, null).catch(explain);
      position += bytesRead;
      // The kernel's own files claim sizes that they do not have, and go on doing so.
      if (bytesRead === 0 && position < size && (await handle.stat()).size < size) throw readError(name, SHRANK);
      return bytes.subarray(0, bytesRead);
    },
    close: () => handle.close().catch(() => {}),
  };
}

/** It may be a socket, which cannot be opened by name. And a read from a stream can be broken off. */
function openStandardInput(): OpenFile {
  // On Deno, a read from `process.stdin` cannot, and would keep the process alive.
  const { Deno: deno } = globalThis as { Deno?: { stdin: { readable: ReadableStream<Uint8Array> } } };
  const reader = openSource(
    deno?.stdin.readable ?? (hostProcess as unknown as { stdin: AsyncIterable<Uint8Array> }).stdin,
  );
  let hasEnded = false;
  return {
    mark: undefined,
    async read(): Promise<Uint8Array> {
      const bytes: Uint8Array | undefined = hasEnded ? undefined : (await reader.next()).value;
      hasEnded = bytes === undefined;
      return bytes ?? new Uint8Array();
    },
    close: reader.close,
  };
}

/** Fills `into` from `position`, and returns how many bytes there were. */
export type ReadAt = (into: Uint8Array, position: number) => number;

/** For a pool thread, which may block. */
export function withFile<T>({ name, path, size, inode }: FileMark, use: (read: ReadAt) => T): T {
  const fs = need<FileSystem>("fs");
  const explained = <Result>(action: () => Result): Result => {
    try {
      return action();
    } catch (cause) {
      throw readError(
        name,
        (cause as { code?: string }).code === "ENOENT" ? "it was moved while it was being read" : cause,
      );
    }
  };
  const descriptor = explained(() => fs.openSync(path, "r"));
  try {
    if (fs.fstatSync(descriptor).ino !== inode) throw readError(name, "it was replaced while it was being read");
    return use((into, position) => {
      let filled = 0;
      for (let count = -1; count !== 0 && filled < into.length; filled += count) {
        count = explained(() => fs.readSync(descriptor, into, filled, into.length - filled, position + filled));
      }
      if (filled < into.length && position + filled < size) throw readError(name, SHRANK);
      return filled;
    });
  } finally {
    fs.closeSync(descriptor);
  }
}

export function need<T>(module: string): T {
  const found = builtin<T>(module);
  if (found === undefined) throw new Error("Cannot read files on this host, which has no file system");
  return found;
}

export function joinBytes(pieces: readonly Uint8Array[]): Uint8Array {
  if (pieces.length === 1) return pieces[0];
  const whole = new Uint8Array(pieces.reduce((length, piece) => length + piece.length, 0));
  pieces.reduce((at, piece) => (whole.set(piece, at), at + piece.length), 0);
  return whole;
}
