/** The bearer token. */

import type { Auth } from "./options.ts";
import { Problem } from "./problem.ts";

/** Throws a 401 unless the request may go on. */
export type Guard = (request: Request) => void;

export function guardOf(action: string, auth: Auth): Guard | undefined {
  if (auth === "none") return undefined;
  // No error shows what it received, which may be the secret.
  if (typeof auth !== "object" || auth === null) {
    throw new TypeError(`Cannot ${action} as auth must be { token }, or "none" to let everybody in`);
  }
  const token: unknown = auth.token;
  if (typeof token !== "string") {
    throw new TypeError(`Cannot ${action} as auth.token must be a string, but its type is ${typeof token}`);
  }
  if (!/^[!-~]+$/.test(token)) {
    throw new TypeError(`Cannot ${action} as auth.token must be printable ASCII, not empty, and without white space`);
  }
  return (request) => {
    const offered = /^bearer +(.+)$/i.exec(request.headers.get("authorization") ?? "")?.[1];
    if (offered === undefined) throw new Problem(401, "Send the token in the header Authorization: Bearer <token>");
    if (!isSame(offered, token)) throw new Problem(401, "The bearer token is wrong");
  };
}

/** Takes a time that depends on the length of `offered` alone. */
function isSame(offered: string, secret: string): boolean {
  let difference = offered.length ^ secret.length;
  for (let index = 0; index < offered.length; index++) {
    difference |= offered.charCodeAt(index) ^ secret.charCodeAt(index % secret.length);
  }
  return difference === 0;
}
