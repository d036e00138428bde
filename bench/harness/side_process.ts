import { type ChildProcessByStdio, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import { fileURLToPath } from "node:url";
import type { Runtime } from "../../scripts/runtimes.ts";
import { sideCommand } from "./built.ts";
import { Unavailable } from "./row.ts";
import type { Sample } from "./sample.ts";

/** A line that side.ts prints. */
export type Reply = Sample | { readonly unavailable: string };

const entry = fileURLToPath(new URL("../side.ts", import.meta.url));
const hangMs = 90_000;

/** A side in its own process, where no other side's garbage, threads or type feedback can slow it. */
export class SideProcess {
  readonly #child: ChildProcessByStdio<Writable, Readable, null>;
  readonly #lines: AsyncIterator<string>;
  readonly #closed: Promise<unknown>;

  constructor(runtime: Runtime, group: string, row: string, side: number) {
    const [program, ...args] = sideCommand(runtime, entry, group, row, String(side));
    this.#child = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
    this.#closed = new Promise((resolve) => this.#child.on("close", resolve).on("error", resolve));
    // A dead process shows as the end of its output.
    this.#child.stdin.on("error", () => {});
    this.#lines = createInterface({ input: this.#child.stdout })[Symbol.asyncIterator]();
  }

  async sample(): Promise<Sample> {
    this.#child.stdin.write("\n");
    while (true) {
      const { done, value: line } = await this.#unlessHung(this.#lines.next());
      if (done) throw new Error(this.#child.killed ? `no result in ${hangMs / 1000} s` : "its process ended");
      if (!/^\{"(cost|unavailable)":/.test(line)) {
        console.error(line);
        continue;
      }
      const reply: Reply = JSON.parse(line);
      if ("unavailable" in reply) throw new Unavailable(reply.unavailable);
      return reply;
    }
  }

  async close(): Promise<void> {
    this.#child.stdin.end();
    await this.#unlessHung(this.#closed);
  }

  #unlessHung<T>(promise: Promise<T>): Promise<T> {
    const timer = setTimeout(() => this.#child.kill("SIGKILL"), hangMs);
    return promise.finally(() => clearTimeout(timer));
  }
}
