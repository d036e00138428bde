// Renders the drawing in a file with Mermaid, and prints the text of its boxes and the number of its edges.
import { readFileSync } from "node:fs";
import process from "node:process";
import { JSDOM } from "jsdom";

const { window } = new JSDOM();
const { document, CSSStyleSheet, SVGElement } = window;
Object.assign(globalThis, { window, document, CSSStyleSheet });
// jsdom lays nothing out.
Object.assign(SVGElement.prototype, {
  getBBox: () => ({ x: 0, y: 0, width: 100, height: 40 }),
  getComputedTextLength: () => 100,
});

// Mermaid looks for the window as it loads.
const { default: mermaid } = await import("mermaid");
const { svg } = await mermaid.render("drawing", readFileSync(process.argv[2], "utf8"));
const picture = JSDOM.fragment(svg.replace(/<br\s*\/?>/g, "\n"));
console.log(JSON.stringify({
  labels: [...picture.querySelectorAll(".node")].map((box) => box.textContent),
  edges: picture.querySelectorAll(".flowchart-link").length,
}));
