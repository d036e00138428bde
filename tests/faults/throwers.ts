/** Bodies that throw awkward things. */

import { threaded } from "@millrace/flow";

class QuotaError extends RangeError {
  override name = "QuotaError";
  readonly limit = 10n;
}

function deepInTheWorker(): Error {
  return new TypeError("outer", { cause: new SyntaxError("middle", { cause: { code: 42 } }) });
}

const makers = {
  chain: deepInTheWorker,
  subclass: () => new QuotaError("over quota"),
  aggregate: () => new AggregateError([new URIError("one"), 2], "several"),
  abort: () => new DOMException("gave up", "AbortError"),
  circular(): Error {
    const error = new Error("round");
    return Object.assign(error, { cause: error, details: { error } });
  },
  uncopyable: () => Object.assign(new Error("mixed"), { code: "E_MIXED", retry() {}, socket: new WeakMap() }),
  getter: () =>
    Object.defineProperty(new Error("touchy"), "detail", {
      enumerable: true,
      get() {
        throw new Error("not now");
      },
    }),
  revoked(): object {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    return proxy;
  },
  symbol: () => Symbol("odd"),
};

export type Awkward = keyof typeof makers;

export const throwing = threaded(import.meta, (kind: Awkward) => {
  throw makers[kind]();
});

export const rejecting = threaded(import.meta, async (kind: Awkward) => {
  await undefined;
  throw makers[kind]();
});

export const rethrow = threaded(import.meta, (value: unknown) => {
  throw value;
});

export const returnUncopyable = threaded(import.meta, () => ({ reply: { send() {} } }));

export const nest = threaded(import.meta, (depth: number) => {
  let value: unknown = 0;
  for (let level = 0; level < depth; level++) value = [value];
  return value;
});

export const allocate = threaded(import.meta, (bytes: number) => new Uint8Array(bytes));
