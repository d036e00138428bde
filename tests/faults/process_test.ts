import { describe, it } from "node:test";
import { assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { currentRuntime } from "../../scripts/runtimes.ts";
import { range, sorted } from "../support/graphs.ts";
import { TIMEOUT_MS } from "../support/harness.ts";
import { type RunOptions, type RunResult, runScript } from "../support/run.ts";

function test(title: string, body: () => Promise<void>): void {
  it(title, { timeout: TIMEOUT_MS }, body);
}

function run(program: string, args: string[] = [], options?: RunOptions): Promise<RunResult> {
  return runScript(new URL(`programs/${program}.ts`, import.meta.url), args, options);
}

describe("What bodies log", () => {
  /** Several times what a pipe holds. */
  const LINES = 5000;
  const numbersIn = (text: string, line: RegExp): number[] => sorted([...text.matchAll(line)].map(([, n]) => +n));
  const endings = {
    return: "the program ends",
    exit: "the owner calls process.exit",
    die: "their thread dies",
    block: "their thread blocks until the process exits",
  };
  for (const [ending, when] of Object.entries(endings)) {
    test(`appears in full when ${when}`, async () => {
      const { code, stdout, stderr } = await run("logs", [`${LINES}`, ending]);
      const logged = [numbersIn(stdout, /^out (\d+) x{100}$/gm), numbersIn(stderr, /^err (\d+)$/gm)];
      assertEquals([code, ...logged.map(({ length }) => length)], [0, LINES, LINES]);
      assertEquals(logged, [range(LINES), range(LINES)]);
    });
  }
});

describe("A pool that was shut down", () => {
  test("leaves nothing that keeps its heap", async () => {
    assertEquals(await run("many_pools"), { code: 0, stdout: '{"made":4,"kept":0}\n', stderr: "" });
  });
});

describe("A program that never closes its graph", () => {
  test("finishes the work that it did not wait for, and exits", async () => {
    assertEquals(await run("careless", ["work"]), { code: 0, stdout: "mill\nrace\n", stderr: "" });
  });

  test("exits with a message at rest in a queue and a timer set in a pool thread", async () => {
    assertEquals(await run("careless", ["idle"]), { code: 0, stdout: "", stderr: "" });
  });

  test("prints a failure that nothing awaited", async () => {
    const { code, stderr } = await run("careless", ["failure"]);
    assertNotEquals(code, null);
    assertMatch(stderr, /nothing awaited.*over quota/);
  });

  test("exits with an error when it does not catch a failure", async () => {
    const { code, stderr } = await run("careless", ["rejection"]);
    assertEquals(code, 1);
    assertMatch(stderr, /NodeError.*over quota/);
  });
});

describe("A program", () => {
  test("without its isMain guard is told so", async () => {
    const { code, stderr } = await run("unguarded");
    assertEquals(code, 1);
    assertMatch(stderr, /NodeError.*if \(isMain\)/);
  });

  // On Deno and Bun, a thread that runs out of memory ends the process.
  if (currentRuntime === "node") {
    test("outlives a thread that runs out of memory", async () => {
      const { code, stdout } = await run("out_of_memory", [], { env: { NODE_OPTIONS: "--max-old-space-size=64" } });
      assertMatch(stdout, /^NodeError.*memory.*\nalive\n$/);
      assertEquals(code, 0);
    });
  }
});

describe("On a host whose Worker", () => {
  for (const [mode, reason] of [["throws", /Not implemented/], ["idles", /no thread answered/]] as const) {
    test(`${mode}, bodies run on the owner, with a warning`, async () => {
      const { code, stdout, stderr } = await run("bad_host", [mode]);
      assertEquals({ code, stdout }, { code: 0, stdout: "ran on 1\n" }, stderr);
      assertMatch(stderr, reason);
    });
  }

  test("crashes as it starts, a threaded node fails with the cause and the remedy", async () => {
    const { code, stdout } = await run("bad_host", ["crashes"]);
    assertEquals(code, 0);
    assertMatch(stdout, /^NodeError.*No such module.*threads: 0/);
  });
});
