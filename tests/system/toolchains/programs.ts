/** What the toolchain tests share. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { env, type Folder, launchers } from "../package/project.ts";

export const NODES = { "Node 20": launchers["Node 20"][0], "Node 24": launchers["Node 24"][0] };
export const NODE = NODES["Node 24"];

/** A command that goes on running, as a watcher does. It ends with the `await using` block. */
export class Watcher implements AsyncDisposable {
  output = "";
  readonly #child;
  readonly #closed;

  constructor(project: Folder, ...[program, ...args]: string[]) {
    const child = this.#child = spawn(program, args, {
      cwd: project.path,
      env: { ...env, CI: undefined },
      detached: true,
    });
    this.#closed = once(child, "close");
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text: string) => (this.output += text, child.emit("output")));
    }
  }

  /** Resolves with the first match of what it prints from now on, or has printed since the last. */
  async prints(pattern: RegExp): Promise<RegExpExecArray> {
    const signal = AbortSignal.timeout(60_000);
    for (;;) {
      const found = pattern.exec(this.output);
      if (found) return (this.output = this.output.slice(found.index + found[0].length), found);
      await once(this.#child, "output", { signal }).catch(() => {
        throw new Error(`It never printed ${pattern}:\n${this.output}`);
      });
    }
  }

  write(text: string): void {
    this.#child.stdin.write(text);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    process.kill(-this.#child.pid!, "SIGKILL");
    await this.#closed;
  }
}
