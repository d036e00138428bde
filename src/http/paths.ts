/** Reading a request's path. Names are found by position, since a host's prefix may have parameters of any name. */

import type { Context } from "hono";
import { basePath, routePath } from "hono/route";

/** Hosts see these among their own parameters, and some routers refuse a name that comes twice. */
export const GRAPH = ":millraceGraph";
export const NAME = ":millraceName";

/** Reads `parameter` from requests that matched `route`. It gives "" if the route has none. */
export function readerOf(route: string, parameter: string): (c: Context) => string {
  const segments = route.split("/");
  if (!segments.includes(parameter)) return () => "";
  const fromEnd = segments.indexOf(parameter) - segments.length;
  return (c) => decode(c.req.path.replace(/\/$/, "").split("/").at(fromEnd)!);
}

/** Whether the route "/*" matched nothing but its slash. Older Honos get `basePath` wrong for some prefixes. */
export function isPrefixAndSlash(c: Context): boolean {
  const { path } = c.req;
  if (!path.endsWith("/")) return false;
  return path.split("/").length === routePath(c).split("/").length || path === `${basePath(c)}/`;
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    // As in Hono, a stray percent sign stands for itself.
    return segment;
  }
}
