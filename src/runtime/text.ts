/** Decoding text in the same way on every runtime. */

/** What `TextDecoder` does, as far as it is needed. */
export interface TextReader {
  readonly encoding: string;
  decode(bytes: Uint8Array, options?: { stream?: boolean }): string;
}

/** What windows-1252 has at the bytes from 0x80 to 0x9f, where Latin-1 has control codes. */
const WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

/** Throws a `RangeError` for an encoding that the host does not know. */
export function textReader(encoding: string, options: { fatal: boolean; ignoreBOM: boolean }): TextReader {
  const decoder = new TextDecoder(encoding, options);
  if (decoder.encoding !== "windows-1252" || decoder.decode(Uint8Array.of(0x80)) === "€") return decoder;
  // Some releases of Node read it as Latin-1.
  return {
    encoding: decoder.encoding,
    decode: (bytes) => decoder.decode(bytes).replace(/[\x80-\x9f]/g, (code) => WINDOWS_1252[code.charCodeAt(0) - 0x80]),
  };
}
