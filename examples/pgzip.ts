/**
 * Compresses a file on all threads, in bounded memory: npm start -- [IN [OUT]]
 *
 * Each block becomes a gzip member of its own, and `gzip -d` reads members in a row as one file.
 */

import { realpathSync, type Stats } from "node:fs";
import { type FileHandle, open, rename, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import {
  type BodyContext,
  FunctionNode,
  Graph,
  InputNode,
  isMain,
  makeEdge,
  maxConcurrency,
  NodeError,
  serial,
  threaded,
  toTable,
  unlimited,
} from "@millrace/flow";

const BLOCK_BYTES = 1024 * 1024;

const compressBlock = threaded(
  import.meta,
  (block: Uint8Array, { data: level }: BodyContext<number>): Uint8Array =>
    gzipSync(block, { level, chunkSize: BLOCK_BYTES }),
);

export interface Options {
  level?: number;
  onProgress?: (bytesIn: number, size: number) => void;
}

export interface Outcome {
  bytesIn: number;
  bytesOut: number;
  table: string;
}

export async function pgzip(input: string, output: string, options: Options = {}): Promise<Outcome> {
  const source = await open(input).catch(explain(`read ${input}`));
  try {
    const found = await source.stat();
    if (found.isDirectory()) throw new Error(`Cannot read ${input}: it is a directory`);
    const existing = await stat(output).catch(() => undefined);
    if (existing?.dev === found.dev && existing.ino === found.ino) {
      throw new Error(`Cannot write ${output}: it is the input`);
    }
    return await writeWhole(output, existing, (sink) => compress(source, found.size, sink, options));
  } finally {
    await source.close();
  }
}

async function compress(source: FileHandle, size: number, sink: FileHandle, options: Options): Promise<Outcome> {
  const { level = 6, onProgress } = options;
  let bytesIn = 0;
  let bytesOut = 0;

  // A block is copied as it enters the graph, so one buffer serves for all. An empty file still needs one member.
  async function* blocks(): AsyncGenerator<Uint8Array> {
    const buffer = new Uint8Array(BLOCK_BYTES);
    for (;;) {
      const { bytesRead } = await source.read(buffer, 0, BLOCK_BYTES, null);
      if (bytesRead > 0 || bytesIn === 0) yield buffer.subarray(0, bytesRead);
      if (bytesRead === 0) return;
      bytesIn += bytesRead;
      onProgress?.(bytesIn, size);
    }
  }

  async function append(member: Uint8Array): Promise<void> {
    await sink.writeFile(member);
    bytesOut += member.length;
  }

  const g = new Graph({ name: "pgzip" });
  try {
    const capacity = 3 * maxConcurrency();
    const reader = new InputNode(g, blocks, { name: "read" });
    const compressor = new FunctionNode(g, unlimited, compressBlock, {
      name: "compress",
      ordered: true,
      capacity,
      data: level,
    });
    makeEdge(reader, compressor);
    makeEdge(compressor, new FunctionNode(g, serial, append, { name: "write", capacity }));
    reader.activate();
    await g.waitForAll();
    return { bytesIn, bytesOut, table: toTable(g) };
  } finally {
    await g.close();
  }
}

/** Writes a file under another name first, so that a failure leaves no half of one. A device is written as it is. */
async function writeWhole<T>(
  path: string,
  existing: Stats | undefined,
  write: (sink: FileHandle) => Promise<T>,
): Promise<T> {
  const draft = existing?.isFile() === false ? undefined : `${path}.${process.pid}.part`;
  const sink = await open(draft ?? path, draft ? "wx" : "w").catch(explain(`write ${path}`));
  try {
    const result = await write(sink).finally(() => sink.close());
    if (draft) await rename(draft, path);
    return result;
  } finally {
    if (draft) await rm(draft, { force: true });
  }
}

const REASONS: Record<string, string> = {
  ENOENT: "no such file or directory",
  EACCES: "permission denied",
  EISDIR: "it is a directory",
};

function explain(action: string): (error: Error & { code?: string }) => never {
  return (cause) => {
    throw new Error(`Cannot ${action}: ${REASONS[cause.code ?? ""] ?? cause.message}`, { cause });
  };
}

async function main(args: string[]): Promise<void> {
  if (args.length > 2) throw new Error("Usage: npm start -- [IN [OUT]]");
  // The runtime's own binary is a large file that is always at hand.
  const [input = process.execPath] = args;
  const output = args[1] ?? (args.length === 0 ? join(tmpdir(), `${basename(input)}.gz`) : `${input}.gz`);
  const showProgress = (bytes: number, size: number): void =>
    void process.stderr.write(`\r${inUnits(bytes)}${size > 0 ? ` (${Math.floor(100 * bytes / size)}%)` : ""}`);

  const start = performance.now();
  const { bytesIn, bytesOut, table } = await pgzip(input, output, {
    onProgress: process.stderr.isTTY ? showProgress : undefined,
  }).finally(() => process.stderr.isTTY && process.stderr.write("\r\x1b[K"));
  const seconds = (performance.now() - start) / 1000;

  console.log(`${input} → ${output}`);
  console.log(
    `${inUnits(bytesIn)} → ${inUnits(bytesOut)} in ${seconds.toFixed(2)} s: ` +
      `${inUnits(bytesIn / seconds)}/s on ${maxConcurrency() - 1} threads\n\n${table}`,
  );
}

function inUnits(bytes: number): string {
  if (bytes < 1e3) return `${Math.round(bytes)} B`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

if (isMain && realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  main(process.argv.slice(2)).catch((error: Error) => {
    console.error(`pgzip: ${(error instanceof NodeError ? error.cause as Error : error).message}`);
    process.exitCode = 1;
  });
}
