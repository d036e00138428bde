import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { setTimeout } from "node:timers/promises";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { build } from "esbuild";
import { root } from "../../scripts/paths.js";
import { binary, runCommand, runtimes } from "../../scripts/runtimes.ts";
import { assertProblem, Client, NDJSON, outcome } from "../http/client.ts";
import { TIMEOUT_MS, withTimeout } from "../support/harness.ts";

const EXAMPLE = join(root, "examples/serve.ts");
const auth = { authorization: "Bearer sluice" };

async function useExample(client: Client): Promise<void> {
  const register = (password: string) =>
    client.post("/graphs/accounts/calls/register", { user: "ada", password }, auth);
  assertMatch(
    await (await register("mill race water wheel")).text(),
    /^\{"results":\[\{"user":"ada",.*"hash":"\S{44}"/,
  );
  assertMatch(await (await register("short")).text(), /"refused"/);
  await assertProblem(client.get("/graphs"), 401, /token/);
  const upload = client.send("/graphs/accounts/inputs/import", '{"user":"bo","password":""}\n', { ...auth, ...NDJSON });
  assertEquals(await outcome(upload), [202, { accepted: 1 }]);
  let taken = "";
  while (taken === "") taken = await (await client.post("/graphs/accounts/outputs/done/take", undefined, auth)).text();
  assertMatch(taken, /"user":"bo"/);
}

async function withExample(
  [program, ...args]: readonly string[],
  run: (client: Client) => Promise<void>,
): Promise<void> {
  const child = spawn(program, args, { env: { ...process.env, PORT: "0", TOKEN: "sluice" }, stdio: [0, "pipe", 2] });
  const closed = once(child, "close");
  try {
    const [greeting] = await withTimeout(once(child.stdout!, "data"));
    await withTimeout(run(new Client(Number(/127\.0\.0\.1:(\d+)/.exec(greeting)![1]))));
  } finally {
    child.kill("SIGKILL");
    await closed;
  }
}

for (const runtime of runtimes) {
  it(`examples/serve.ts serves on loopback under ${runtime}`, () =>
    withExample(runCommand(runtime, EXAMPLE), useExample));
}

it("examples/serve.ts takes an upload that outlasts Node's limit on a request", () => {
  const [node, ...args] = runCommand("node", EXAMPLE);
  return withExample([node, "--import", import.meta.resolve("./hasty_server.ts"), ...args], async ({ port }) => {
    const lines = 10;
    async function* slowly(): AsyncGenerator<Uint8Array> {
      for (let line = 0; line < lines; line++) {
        yield await setTimeout(100, new TextEncoder().encode('{"user":"bo","password":""}\n'));
      }
    }
    const init = { method: "POST", headers: { ...auth, ...NDJSON }, body: slowly(), duplex: "half" } as RequestInit;
    const answer = fetch(`http://127.0.0.1:${port}/graphs/accounts/inputs/import`, init);
    assertEquals(await outcome(answer), [202, { accepted: lines }]);
  });
});

it("the core imports no package", async () => {
  const imported = async (entry: string): Promise<string[]> => {
    const { metafile } = await build({
      entryPoints: [join(root, entry)],
      bundle: true,
      format: "esm",
      packages: "external",
      metafile: true,
      write: false,
    });
    return [...new Set(Object.values(metafile.outputs)[0].imports.map(({ path }) => path))].sort();
  };
  assertEquals(await imported("mod.ts"), []);
  assertEquals(await imported("src/http/mod.ts"), ["@dagrejs/dagre", "hono", "hono/route", "zod"]);
});

it("the routes' tests pass on Hono 5", async () => {
  const outdir = mkdtempSync(join(tmpdir(), "millrace-hono5-"));
  try {
    const { metafile } = await build({
      entryPoints: ["app", "formats", "hosts", "origins"].map((name) => `tests/http/${name}_test.ts`),
      absWorkingDir: root,
      alias: { hono: "hono5" },
      bundle: true,
      format: "esm",
      platform: "node",
      outdir,
      outExtension: { ".js": ".mjs" },
      metafile: true,
    });
    assert(Object.keys(metafile.inputs).some((path) => path.includes("node_modules/hono5/")));
    for (const file of Object.keys(metafile.outputs)) {
      const options = { cwd: root, env: {}, encoding: "utf8", timeout: TIMEOUT_MS } as const;
      const { status, stdout, stderr } = spawnSync(binary("node"), [file], options);
      assertEquals(status, 0, stdout + stderr);
      assertMatch(stdout, /pass [1-9]/);
    }
  } finally {
    rmSync(outdir, { recursive: true });
  }
});
