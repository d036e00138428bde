/** Names in a route's path. They are found by position, since a host's prefix may have parameters of any name. */

import type { Context } from "hono";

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

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    // As in Hono, a stray percent sign stands for itself.
    return segment;
  }
}
