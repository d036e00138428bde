/** Results as JSON. What `JSON.stringify` would mangle gets a tagged form, or an error that says where it is. */

import { Problem } from "./problem.ts";

const BASE64_STEP = 3 * 2048;

/** `name` is what errors call the value. */
export function toJson(value: unknown, name: string): string {
  const ancestors: object[] = [];
  const path: (string | number)[] = [name];

  function refuse(what: string): never {
    const detail = `Cannot write ${path.join(".")} as JSON: it is ${what}`;
    throw new Problem(500, detail, {}, new TypeError(detail));
  }

  function member(key: string | number, value: unknown): string {
    path.push(key);
    const json = write(value);
    path.pop();
    return json;
  }

  function list(items: Iterable<unknown>): string {
    let json = "";
    let index = 0;
    for (const item of items) json += (index === 0 ? "" : ",") + member(index++, item);
    return `[${json}]`;
  }

  function fields(object: object): string {
    let json = "";
    for (const [key, value] of Object.entries(object)) {
      if (value !== undefined) json += `${json === "" ? "" : ","}${JSON.stringify(key)}:${member(key, value)}`;
    }
    return `{${json}}`;
  }

  function writeObject(value: object): string {
    if (Array.isArray(value)) return list(value);
    const bytes = bytesOf(value);
    if (bytes !== undefined) return `{"$bytes":"${base64(bytes)}"}`;
    if (ArrayBuffer.isView(value)) return list(value as Float64Array);
    if (value instanceof Map) return `{"$map":${list(value)}}`;
    if (value instanceof Set) return `{"$set":${list(value)}}`;
    if (value instanceof RegExp) return `{"$regexp":${JSON.stringify(String(value))}}`;
    if (value instanceof Error) return `{"$error":${fields({ name: value.name, message: value.message })}}`;
    if (value instanceof Date && Number.isNaN(value.getTime())) refuse("an invalid Date");
    if ("toJSON" in value && typeof value.toJSON === "function") return write(value.toJSON());
    const tag = Object.prototype.toString.call(value);
    return tag === "[object Object]" ? fields(value) : refuse(`a ${tag.slice("[object ".length, -1)}`);
  }

  function write(value: unknown): string {
    if (value === undefined || value === null) return "null";
    switch (typeof value) {
      case "string":
      case "boolean":
        return JSON.stringify(value);
      case "number":
        if (!Number.isFinite(value)) return `{"$number":"${value}"}`;
        return Object.is(value, -0) ? "-0" : String(value);
      case "bigint":
        return `{"$bigint":"${value}"}`;
      case "object": {
        if (ancestors.includes(value)) refuse("part of a cycle");
        ancestors.push(value);
        const json = writeObject(value);
        ancestors.pop();
        return json;
      }
      default:
        return refuse(`a ${typeof value}`);
    }
  }

  return write(value);
}

/** The value's bytes, if bytes are all that it is. Other typed arrays are lists of numbers. */
export function bytesOf(value: unknown): Uint8Array | undefined {
  if (value instanceof Uint8Array) return value;
  if (value instanceof DataView) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  const isShared = typeof SharedArrayBuffer === "function" && value instanceof SharedArrayBuffer;
  return isShared || value instanceof ArrayBuffer ? new Uint8Array(value as ArrayBuffer) : undefined;
}

function base64(bytes: Uint8Array): string {
  let text = "";
  for (let start = 0; start < bytes.length; start += BASE64_STEP) {
    text += btoa(String.fromCharCode(...bytes.subarray(start, start + BASE64_STEP)));
  }
  return text;
}
