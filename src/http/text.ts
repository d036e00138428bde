/** From bytes to text. A byte-order mark decides the encoding, then a declared charset; otherwise it is UTF-8. */

import { describe } from "../runtime/describe.ts";
import { type TextReader, textReader } from "../runtime/text.ts";
import { concat, tooLarge } from "./body.ts";
import { Problem } from "./problem.ts";

const NEWLINE = 10;
const LONGEST_MARK = 4;
const STRICT = { fatal: true, ignoreBOM: false };

const utf8 = new TextDecoder("utf-8", STRICT);

export function decodeText(bytes: Uint8Array, charset?: string): string {
  return decode(decoderFor(bytes, charset), bytes);
}

/** The lines of a stream, blank ones too. It reads on only when it is asked for more. */
export async function* linesOf(
  chunks: AsyncIterable<Uint8Array>,
  charset: string | undefined,
  limit: number,
): AsyncGenerator<string> {
  let parts: Uint8Array[] = [];
  let size = 0;
  const add = (part: Uint8Array): void => {
    if ((size += part.length) > limit) throw tooLarge("The line", limit);
    parts.push(part);
  };
  const finish = (): string => {
    const line = parts.length === 1 ? parts[0] : concat(parts);
    parts = [];
    size = 0;
    return decode(utf8, line);
  };
  for await (const chunk of asUtf8(chunks, charset)) {
    let start = 0;
    for (let end; (end = chunk.indexOf(NEWLINE, start)) !== -1; start = end + 1) {
      add(chunk.subarray(start, end));
      yield finish();
    }
    if (start < chunk.length) add(chunk.subarray(start));
  }
  if (size > 0) yield finish();
}

/** UTF-8 passes undecoded and other text is decoded line by line, so that a bad byte is blamed on its own line. */
async function* asUtf8(chunks: AsyncIterable<Uint8Array>, charset: string | undefined): AsyncGenerator<Uint8Array> {
  const encoder = new TextEncoder();
  let head: Uint8Array = new Uint8Array();
  let decoder: TextReader | undefined;
  const convert = (decoder: TextReader, bytes: Uint8Array, stream: boolean): Uint8Array =>
    decoder.encoding === "utf-8" ? bytes : encoder.encode(decode(decoder, bytes, stream));
  for await (let chunk of chunks) {
    if (decoder === undefined) {
      chunk = head = concat([head, chunk]);
      if (head.length < LONGEST_MARK && !head.includes(NEWLINE)) continue;
      decoder = decoderFor(head, charset);
      head = new Uint8Array();
    }
    for (const piece of decoder === utf8 ? [chunk] : cutAtNewlines(chunk)) yield convert(decoder, piece, true);
  }
  yield convert(decoder ?? decoderFor(head, charset), head, false);
}

/** It also cuts one byte later, which is where a newline ends in UTF-16LE. */
function* cutAtNewlines(chunk: Uint8Array): Generator<Uint8Array> {
  let start = 0;
  for (let end = 1; end <= chunk.length; end++) {
    if (end < chunk.length && end > 1 && chunk[end - 1] !== NEWLINE && chunk[end - 2] !== NEWLINE) continue;
    yield chunk.subarray(start, end);
    start = end;
  }
}

function decoderFor(head: Uint8Array, charset: string | undefined): TextReader {
  const encoding = markedEncoding(head) ?? charset;
  // `TextDecoder` takes ASCII for Windows-1252, and would garble UTF-8 that is labelled so.
  if (encoding === undefined || /^(utf-?8|(us-)?ascii)$/i.test(encoding)) return utf8;
  try {
    return textReader(encoding, STRICT);
  } catch {
    throw new Problem(415, `The encoding ${describe(encoding)} is not supported: send UTF-8`);
  }
}

/** JSON starts with an ASCII character, so zeros around it give a wide encoding away even without a mark. */
function markedEncoding(head: Uint8Array): string | undefined {
  const first = head[0];
  const second = head[1];
  if (first === 0xef && second === 0xbb && head[2] === 0xbf) return "utf-8";
  if (first === 0 && second === 0) return "utf-32be";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  if ((first === 0xff && second === 0xfe) || second === 0) {
    return head[2] === 0 && head[3] === 0 ? "utf-32le" : "utf-16le";
  }
  return undefined;
}

function decode(decoder: TextReader, bytes: Uint8Array, stream = false): string {
  try {
    return stream ? decoder.decode(bytes, { stream }) : decoder.decode(bytes);
  } catch {
    const encoding = decoder.encoding.toUpperCase();
    throw new Problem(400, `The text is not valid ${encoding}: send UTF-8, or name its charset in Content-Type`);
  }
}
