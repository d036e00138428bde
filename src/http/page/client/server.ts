/** Talking to the app that served the page. */

import type { Sample } from "../../events.ts";
import { PAGE_HEADER } from "../header.ts";

const base = location.origin + location.pathname.replace(/\/?$/, "/");

let token = sessionStorage.getItem(base) ?? "";

export function hasToken(): boolean {
  return token !== "";
}

/** Percent-encoding what no token can hold gets a refusal from the server, where `fetch` would throw. */
export function keepToken(text: string): void {
  sessionStorage.setItem(base, token = text.trim().replace(/[^!-~]+/g, encodeURIComponent));
}

export function request(path: readonly string[], init: RequestInit): Promise<Response> {
  const headers = {
    "content-type": "application/json",
    [PAGE_HEADER]: "1",
    ...(token && { authorization: `Bearer ${token}` }),
  };
  return fetch(base + path.map(encodeURIComponent).join("/"), { ...init, headers });
}

/** Throws the response unless it is a success. */
export async function get(path: readonly string[], signal: AbortSignal): Promise<Response> {
  const response = await request(path, { signal });
  if (!response.ok) throw response;
  return response;
}

/** An `EventSource` cannot send a token. */
export async function* samplesOf(graph: string, signal: AbortSignal): AsyncGenerator<Sample> {
  const { body } = await get(["graphs", graph, "events"], signal);
  const reader = body!.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const events = (rest + read.value).split("\n\n");
    rest = events.pop()!;
    for (const event of events) yield JSON.parse(event.slice("data:".length));
  }
}
