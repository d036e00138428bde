// Deno treats a JSR package as sources behind a URL. Only `--allow-import` is extra here, as JSR is allowed by default.
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { after, describe, it } from "node:test";
import { assertEquals, assertMatch } from "@std/assert";
import { root } from "../../scripts/paths.js";
import { binary } from "../../scripts/runtimes.ts";
import { Folder, ON_A_THREAD, ON_TWO_THREADS } from "./package/project.ts";

const PUBLISHED = /^\/(mod|src(\/\w+)+)\.ts$/;

const server = createServer(async ({ url = "" }, response) => {
  const source = PUBLISHED.test(url) ? await readFile(join(root, url)).catch(() => undefined) : undefined;
  response.writeHead(source ? 200 : 404, { "content-type": "application/typescript" }).end(source);
});
await once(server.listen(0, "127.0.0.1"), "listening");
after(() => server.close());

const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
const project = Folder.project("from-url");
project.writeJson("deno.json", { imports: { "@millrace/flow": `http://${host}/mod.ts` }, lock: false });

const deno = [binary("deno"), "run", "--quiet", "--no-prompt", `--allow-import=${host}`];

describe("Deno, importing the sources over HTTP", () => {
  it("runs TypeScript bodies with --allow-read", () =>
    project.prints(ON_TWO_THREADS, ...deno, "--allow-read", "typed/main.ts"));

  it("runs a single file that may read only itself", () =>
    project.prints(ON_A_THREAD, ...deno, "--allow-read=single.js", "single.js"));

  it("runs a graph in the user's own worker", () =>
    project.prints(ON_TWO_THREADS, ...deno, "--allow-read=.", "in_worker.js"));

  it("names --allow-read when that is missing", async () => {
    const { code, stderr } = await project.run(...deno, "main.js");
    assertEquals(code, 1);
    assertMatch(stderr, /pool.*--allow-read/);
  });

  it("names --allow-import when that is missing", async () => {
    const { code, stderr } = await project.run(binary("deno"), "run", "--no-prompt", "--allow-read", "main.js");
    assertEquals(code, 1);
    assertMatch(stderr, /--allow-import/);
  });
});
