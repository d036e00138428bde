/** Keeping other sites' pages from changing anything. A browser sends their forms and simple POSTs without asking. */

import type { Context } from "hono";
import { describe, invalid } from "../runtime/describe.ts";
import { PAGE_HEADER } from "./page/header.ts";
import { Problem } from "./problem.ts";

/** Throws a 403 unless the request may go on. With `mayBePublic`, a CORS policy of `*` is enough. */
export type OriginCheck = (c: Context, mayBePublic: boolean) => void;

export function originCheckOf(action: string, origins: readonly string[] | undefined): OriginCheck {
  const listed = origins === undefined ? undefined : listOf(action, origins);
  return (c, mayBePublic) => {
    const site = c.req.header("sec-fetch-site");
    const origin = c.req.header("origin");
    if (site === "same-origin" || site === "none" || (site === undefined && origin === undefined)) return;
    if (origin !== undefined) {
      // Hono's `cors` has given its verdict by now.
      const granted = c.res.headers.get("access-control-allow-origin");
      if (listed ? listed.has(origin) : granted === origin || (granted === "*" && mayBePublic)) return;
      // Browsers send no Sec-Fetch-Site over plain HTTP, except to loopback.
      if (site === undefined && isOwn(c, origin, granted === origin || granted === "*")) return;
    }
    const sender = origin === undefined ? "another site" : describe(origin);
    throw new Problem(403, `A page of ${sender} may change nothing here, unless the app lists it in origins`);
  };
}

/** A proxy may have rewritten the host. Headers that tell of it count only if another site could not have set them. */
function isOwn(c: Context, origin: string, maySetHeaders: boolean): boolean {
  if (!URL.canParse(origin)) return false;
  const hosts = [c.req.header("host") ?? new URL(c.req.url).host];
  if (!maySetHeaders) {
    if (c.req.header(PAGE_HEADER) !== undefined) return true;
    const forwarded = /(?:^|;)\s*host="?([^";]+)/i.exec(c.req.header("forwarded")?.split(",")[0] ?? "")?.[1];
    hosts.push(forwarded ?? "", c.req.header("x-forwarded-host")?.split(",")[0] ?? "");
  }
  // The scheme is the origin's, since TLS may have ended at the proxy.
  const { protocol } = new URL(origin);
  return hosts.some((host) => originOf(`${protocol}//${host.trim()}`) === origin);
}

function listOf(action: string, origins: readonly string[]): Set<string> {
  if (!Array.isArray(origins)) throw invalid(action, "origins", "an array", origins);
  return new Set(origins.map((text) => {
    const origin = typeof text === "string" && !text.includes("*") ? originOf(text) : undefined;
    if (origin !== undefined) return origin;
    throw invalid(action, "each of origins", 'a scheme and a host, such as "https://app.example.com"', text);
  }));
}

/** As a browser would spell it, if the text holds no more than that. `URL.origin` is "null" for an extension's. */
function originOf(text: string): string | undefined {
  if (!URL.canParse(text)) return undefined;
  const { protocol, host, href } = new URL(text);
  const origin = `${protocol}//${host}`;
  return host !== "" && (href === origin || href === `${origin}/`) ? origin : undefined;
}
