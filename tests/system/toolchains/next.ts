/** A route handler of Next.js with a threaded body, by the manual's recipe. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { describe, it } from "node:test";
import { assertEquals } from "@std/assert";
import { binary } from "../../../scripts/runtimes.ts";
import { env, type Folder } from "../package/project.ts";
import { command, projectWith, save } from "./workspace.ts";

const LIFETIME_MS = 120_000;

/** `next dev` asks the registry for its latest version, and gets no further than this. */
const registry = createServer((_, response) => response.writeHead(404).end()).listen(0, "127.0.0.1").unref();
await once(registry, "listening");
const OFFLINE = {
  NEXT_TELEMETRY_DISABLED: "1",
  npm_config_registry: `http://127.0.0.1:${(registry.address() as AddressInfo).port}/`,
};

const route = (body: string): string => `
  import { configure, run } from "@millrace/flow";
  import { ${body} } from "../../lib/${body}.js";
  export const dynamic = "force-dynamic";
  export async function GET() {
    configure({ threads: 1, requireThreads: true });
    return Response.json(await run(${body}, 6));
  }`;

const body = (name: string, expression: string): string => `
  import { threadId } from "node:worker_threads";
  import { isMain, threaded } from "@millrace/flow";
  export const ${name} = threaded(import.meta, (n) => [${expression}, !isMain, threadId]);`;

const FILES = {
  "next.config.mjs": `
    import { webpack } from "@millrace/flow/plugin";
    export default {
      agentRules: false,
      experimental: { agentUpgrade: false },
      webpack(config, { nextRuntime }) {
        if (nextRuntime === "nodejs") config.plugins.push(webpack());
        return config;
      },
    };`,
  "lib/square.js": body("square", "n * n"),
  "lib/half.js": body("half", "n / 2"),
  "app/square/route.js": route("square"),
  "app/half/route.js": route("half"),
};

/** Next, as the leader of a process group, since it starts processes of its own. */
class Next implements AsyncDisposable {
  /** The threads that have answered. */
  readonly threadIds = new Set<number>();
  readonly #child;
  readonly #closed: Promise<unknown>;
  #output = "";

  constructor(project: Folder, ...args: string[]) {
    const options = { cwd: project.path, env: { ...env, ...OFFLINE }, detached: true };
    this.#child = spawn(binary("node"), [command("next"), ...args], options);
    for (const stream of [this.#child.stdout, this.#child.stderr]) stream.on("data", (text) => this.#output += text);
    const limit = setTimeout(() => this.#kill(), LIFETIME_MS);
    this.#closed = once(this.#child, "close").finally(() => clearTimeout(limit));
  }

  async succeeds(): Promise<void> {
    await this.#closed;
    assertEquals(this.#child.exitCode, 0, this.#output);
  }

  /** The first group of `pattern`, once Next has printed it. */
  async printed(pattern: RegExp): Promise<string> {
    const ended = this.#closed.then(() => true);
    while (!pattern.test(this.#output)) {
      const hasEnded = await Promise.race([ended, once(this.#child.stdout, "data").then(() => false)]);
      if (hasEnded) throw new Error(`Next ended before it printed ${pattern}:\n${this.#output}`);
    }
    return pattern.exec(this.#output)![1];
  }

  async get(path: string): Promise<unknown> {
    const response = await fetch(await this.printed(/(http:\/\/127\.0\.0\.1:\d+)[^]*Ready/) + path);
    const text = await response.text();
    assertEquals(response.status, 200, this.#output);
    const [value, isOnPool, threadId] = JSON.parse(text);
    this.threadIds.add(threadId);
    return [value, isOnPool];
  }

  #kill(): void {
    if (this.#child.exitCode === null) process.kill(-this.#child.pid!, "SIGKILL");
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#kill();
    await this.#closed;
  }
}

const LOOPBACK = ["--hostname", "127.0.0.1", "--port", "0"];

export function describeNext(): void {
  describe("Next.js with webpack", { concurrency: 2 }, () => {
    it("runs the bodies of two routes on the pool in next dev, and the new code after an edit", async () => {
      const project = projectWith(FILES);
      await using next = new Next(project, "dev", "--webpack", ...LOOPBACK);
      assertEquals(await next.get("/square"), [36, true]);
      assertEquals(await next.get("/half"), [3, true]);
      assertEquals(await next.get("/square"), [36, true]);

      save(project, { "lib/square.js": body("square", "n * n + 1") });
      // Next says nothing when it has seen an edit, and until then it serves the old code.
      let answer: unknown;
      do answer = await next.get("/square"); while (String(answer) === "36,true");
      assertEquals(answer, [37, true]);
      assertEquals(await next.get("/half"), [3, true]);
    });

    it("runs them on one pool after next build, without the sources", async () => {
      const project = projectWith(FILES);
      await new Next(project, "build", "--webpack").succeeds();
      rmSync(project.file("lib"), { recursive: true });
      await using next = new Next(project, "start", ...LOOPBACK);
      assertEquals([await next.get("/square"), await next.get("/half")], [[36, true], [3, true]]);
      assertEquals(next.threadIds.size, 1);
    });
  });
}
