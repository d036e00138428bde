import process from "node:process";
import { after } from "node:test";
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { FunctionNode, Graph, makeEdge, QueueNode, serial, unlimited } from "@millrace/flow";
import { type AppOptions, createApp } from "@millrace/flow/http";
import { Hono } from "hono";
import { chromium, type Page } from "playwright-core";
import { z } from "zod";
import { serving, withoutThreads } from "../http/client.ts";

const MARKUP = '<img src=x> </script> & "/"';

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
after(() => browser.close());

const test = withoutThreads();

/** Opens the page under a prefix. It must raise no error, break no policy, and ask no other server for anything. */
function browsing(options: AppOptions, suffix: string, run: (page: Page) => Promise<void>): Promise<void> {
  return serving(new Hono().route("/ops/flow", createApp(options)), async ({ port }) => {
    const url = `http://127.0.0.1:${port}/ops/flow`;
    const page = await browser.newPage();
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (entry) => /^Failed to load resource/.test(entry.text()) || faults.push(entry.text()));
    page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));
    try {
      await page.goto(url + suffix);
      await run(page);
      assertEquals(faults, []);
    } finally {
      await page.close();
    }
  });
}

function card(page: Page, name: string) {
  return page.locator(".node").filter({ has: page.locator("title", { hasText: name }) });
}

async function send(page: Page, message: string, status: number): Promise<string> {
  await page.fill("#message", message);
  await page.getByRole("button", { name: "Send" }).click();
  return await page.locator("#answer", { hasText: new RegExp(`^${status} `) }).innerText();
}

function echoing(graph: Graph, name: string) {
  const echo = new FunctionNode(graph, unlimited, (note: { text: string }) => note.text, { name });
  const schema = z.object({ text: z.string() });
  return { graph, calls: { [name]: { entry: echo, exit: echo, schema } }, inputs: { in: { node: echo, schema } } };
}

test("the page asks for the token, refuses a wrong one, and keeps the right one over a reload", (g) =>
  browsing({ auth: { token: "sluice" }, graphs: { g: echoing(g, "echo") } }, "", async (page) => {
    await page.fill("#token", "wrong ✗");
    await page.keyboard.press("Enter");
    await page.getByText("The server refused that token.").waitFor();
    assertEquals(await page.locator(".node").count(), 0);
    await page.fill("#token", " sluice ");
    await page.keyboard.press("Enter");
    await card(page, "echo").waitFor();
    await page.reload();
    await card(page, "echo").waitFor();
  }));

test("the form sends calls and inputs, with a token from the fragment", (g) =>
  browsing({ auth: { token: "a+b/c=" }, graphs: { g: echoing(g, "echo") } }, "/#token=a+b/c=", async (page) => {
    await card(page, "echo").waitFor();
    assertEquals(new URL(page.url()).hash, "");
    assertEquals(JSON.parse(await page.inputValue("#message")), { text: "" });
    assertEquals(await send(page, '{"text":"mill"}', 200), '200 {"results":["mill"]}');
    assertStringIncludes(await send(page, '{"text":1}', 422), "text: ");
    await page.selectOption("#target", "inputs / in");
    await send(page, '{"text":"race"}', 202);
    assertEquals(g.snapshot().nodes[0].received, 2);
  }));

test("the form works behind a proxy that cuts the prefix and hides the host, over plain HTTP", (g) => {
  const app = createApp({ auth: "none", graphs: { g: echoing(g, "echo") } });
  const proxy = async (request: Request): Promise<Response> => {
    const headers = [...request.headers].filter(([name]) => !/^(host|sec-fetch-.*)$/.test(name));
    const body = request.method === "POST" ? await request.text() : undefined;
    return app.request(new URL(request.url).pathname.replace("/flow", ""), { method: request.method, headers, body });
  };
  return serving({ fetch: proxy }, async ({ port }) => {
    await using page = await browser.newPage();
    await page.goto(`http://127.0.0.1:${port}/flow/`);
    await card(page, "echo").waitFor();
    assertEquals(await send(page, '{"text":"mill"}', 200), '200 {"results":["mill"]}');
  });
});

test("a form on another origin's page cannot cancel the graph", (g) =>
  serving(createApp({ auth: "none", graphs: { g: { graph: g } } }), ({ port }) => {
    const form = `<form method="post" action="http://127.0.0.1:${port}/graphs/g/cancel"><button>Go</button></form>`;
    return serving(new Hono().get("/", (c) => c.html(form)), async (other) => {
      await using page = await browser.newPage();
      await page.goto(`http://127.0.0.1:${other.port}/`);
      const [response] = await Promise.all([page.waitForResponse(/cancel$/), page.click("button")]);
      assertEquals([response.status(), g.isCancelled], [403, false]);
    });
  }));

test("names and payloads stay text", (g) =>
  browsing({ auth: "none", graphs: { [MARKUP]: echoing(g, MARKUP) } }, "", async (page) => {
    await card(page, MARKUP).waitFor();
    assertEquals(await page.locator("td").first().textContent(), MARKUP);
    assertStringIncludes(await send(page, JSON.stringify({ text: MARKUP }), 200), JSON.stringify(MARKUP));
    assertEquals(await page.locator("img").count(), 0);
  }));

test("the drawing shows queues, rates, drops, errors and the bottleneck, as the graph changes", (g) => {
  const release = Promise.withResolvers<void>();
  const parse = new FunctionNode(g, serial, (text: string): number => JSON.parse(text), { name: "parse" });
  const slow = new FunctionNode(g, serial, (_: number) => release.promise, { name: "slow", capacity: 3 });
  makeEdge(parse, slow);
  return browsing({ auth: "none", graphs: { g: { graph: g } } }, "", async (page) => {
    await card(page, "parse").getByText("0 errors").waitFor();
    assertEquals(await page.locator(".bottleneck").count(), 0);
    const [left, right] = await Promise.all(["parse", "slow"].map((name) => card(page, name).boundingBox()));
    assert(left!.x + left!.width < right!.x);

    for (const text of ["oops", ..."0123456789"]) parse.tryPut(text);
    await card(page, "parse").locator(".rate", { hasText: /^(?!0\/s)/ }).waitFor();
    await card(page, "parse").getByText("1 error").waitFor();
    // The longer queue is upstream of the node that is to blame.
    await card(page, "parse").getByText("6 queued").waitFor();
    await card(page, "slow").getByText("3 queued").waitFor();
    await page.locator(".node.bottleneck").waitFor();
    assertEquals(await page.locator(".node.bottleneck title").allTextContents(), ["slow"]);

    const picky = new FunctionNode(g, serial, (_: number) => release.promise, { name: "picky", policy: "rejecting" });
    const feeder = new FunctionNode(g, serial, (n: number) => n, { name: "feeder" });
    makeEdge(feeder, picky);
    for (const n of [1, 2, 3]) feeder.tryPut(n);
    await card(page, "feeder").getByText("2 dropped").waitFor();
    assertEquals(await page.locator(".edge").count(), 2);

    makeEdge(feeder, new QueueNode<number>(g));
    feeder.tryPut(4);
    await card(page, "picky").getByText("1 missed").waitFor();
    const column = (await page.locator("th").allTextContents()).indexOf("Missed");
    assertEquals(await page.locator("tr", { hasText: "picky" }).locator("td").nth(column).textContent(), "1");

    release.resolve();
    await page.locator(".node.bottleneck").waitFor({ state: "detached" });
    g.cancel();
    await page.locator("#state", { hasText: "cancelled" }).waitFor();
  });
});

test("a graph too large to draw still has its table, and the menu switches graphs", async (g) => {
  for (let count = 0; count < 401; count++) new QueueNode(g);
  await using small = new Graph({ onError() {} });
  await browsing({ auth: "none", graphs: { large: { graph: g }, small: echoing(small, "echo") } }, "", async (page) => {
    await page.getByText("too large to draw").waitFor();
    assertEquals(await page.locator("#rows tr").count(), 401);
    await page.selectOption("#graph", "small");
    await card(page, "echo").waitFor();
    assertEquals(await page.locator("#rows tr").count(), 1);
  });
});
