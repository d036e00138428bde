/**
 * Crawls the pages under ./site as a cycle: admit → load → parse → admit. Nothing counts the pages that are left, as
 * the graph goes idle by itself once no new link turns up.
 */

import { readFile } from "node:fs/promises";
import {
  type BodyPorts,
  FunctionNode,
  Graph,
  isMain,
  makeEdge,
  MultifunctionNode,
  QueueNode,
  serial,
  threaded,
  unlimited,
} from "@millrace/flow";

const SITE = new URL("./site/", import.meta.url).href;

interface Page {
  url: string;
  html: string;
}

const parse = threaded(import.meta, ({ url, html }: Page, [links, titles]: BodyPorts<[string, string]>) => {
  titles.tryPut(`${url.slice(SITE.length)}: ${html.match(/<title>(.*?)<\/title>/)?.[1] ?? "untitled"}`);
  for (const [, href] of html.matchAll(/<a href="([^"#]+)/g)) links.tryPut(new URL(href, url).href);
});

if (isMain) {
  await using g = new Graph();
  const seen = new Set<string>();
  const broken: string[] = [];

  // This node has no capacity, so the cycle can never fill up.
  const admit = new MultifunctionNode(g, serial, (url: string, [fresh]: BodyPorts<[string]>) => {
    if (!url.startsWith(SITE) || seen.has(url)) return;
    seen.add(url);
    fresh.tryPut(url);
  });
  const load = new FunctionNode(g, 4, async (url: string) => ({ url, html: await readFile(new URL(url), "utf8") }), {
    onError: ({ input }) => broken.push(String(input).slice(SITE.length)),
  });
  const parser = new MultifunctionNode(g, unlimited, parse, { outputs: 2, capacity: 8 });
  const titles = new QueueNode<string>(g);

  makeEdge(admit, load);
  makeEdge(load, parser);
  makeEdge(parser.outputPorts[0], admit);
  makeEdge(parser.outputPorts[1], titles);

  admit.tryPut(`${SITE}index.html`);
  for await (const title of titles) console.log(title);
  console.log(`Broken links: ${broken.join(", ") || "none"}`);
}
