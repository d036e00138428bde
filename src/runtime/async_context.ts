/** Carrying what `AsyncLocalStorage` holds, such as a request's user or trace, to work that is done later. */

import { builtin } from "./host.ts";

export interface AsyncContext {
  run<Result>(action: () => Result): Result;
}

interface Resource {
  runInAsyncScope<Result>(action: () => Result): Result;
}

const NONE: AsyncContext = { run: (action) => action() };

/** `null` until first use, so that a pool thread, which never uses it, does not load the module. */
let AsyncResource: (new (type: string) => Resource) | undefined | null = null;

class Captured implements AsyncContext {
  readonly #resource = new AsyncResource!("millrace");

  run<Result>(action: () => Result): Result {
    return this.#resource.runInAsyncScope(action);
  }
}

export function currentContext(): AsyncContext {
  if (AsyncResource === null) {
    AsyncResource = builtin<{ AsyncResource: typeof AsyncResource }>("async_hooks")?.AsyncResource;
  }
  return AsyncResource ? new Captured() : NONE;
}
