import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { assertEquals } from "@std/assert";
import { Graph, makeEdge, QueueNode, toMermaid } from "@millrace/flow";
import { printable } from "../../src/inspect/text.ts";
import { HOSTILE_NAMES } from "../inspect/names.ts";
import { Folder } from "./package/project.ts";

const NAMES = [
  ...HOSTILE_NAMES,
  ...["direction TB", "wind direction  RL", "direction\u00a0BT", "subgraph a", "style n0 fill:#f00;", "classDef a:#1;"],
  ...["D:\\notes\\\\new", "fab:fa-github", "sofa:fa-bed", "$$$a$$$", "\ufb02°°60¶ß", "\ufb02°amp¶ß"],
  ...["a<br>b", "_a_ __b__ *c*", "1. first", "- item", "---", "accTitle: a", "@{ shape: hex }", "www.example.com"],
];

it("Mermaid draws each name as it is", async () => {
  const folder = new Folder("mermaid");
  cpSync(join(import.meta.dirname, "mermaid"), folder.path, { recursive: true });
  await folder.succeeds("npm", "ci", "--prefer-offline", "--no-audit", "--no-fund", "--ignore-scripts");

  await using g = new Graph();
  const nodes = NAMES.map((name) => new QueueNode(g, { name }));
  nodes.slice(1).forEach((node, index) => makeEdge(nodes[index], node));
  writeFileSync(folder.file("drawing.mmd"), toMermaid(g));

  const { labels, edges } = JSON.parse(await folder.succeeds(process.execPath, "render.js", "drawing.mmd"));
  assertEquals(
    labels.map((label: string) => label.replaceAll("\u2060", "")),
    NAMES.map((name) => `${printable(name)}\nqueue`),
  );
  assertEquals(edges, NAMES.length - 1);
});
