/** The picture of the graph. */

import type { Point } from "@dagrejs/dagre";
import type { EdgeSnapshot, NodeSnapshot } from "../../../../mod.ts";
import { CARD } from "../card.ts";
import type { Drawing } from "../layout.ts";
import { $, compact, show } from "./dom.ts";
import type { Measured } from "./measure.ts";

/** Below this the picture scrolls instead of shrinking. */
const LEAST_SCALE = 0.7;
const [LEFT, RIGHT] = [14, CARD.width - 14];
const MOST_LETTERS = 60;

export function buildDrawing(nodes: readonly NodeSnapshot[], drawing: Drawing | null): void {
  $("nodes").replaceChildren();
  $("edges").replaceChildren();
  $("undrawn").hidden = drawing !== null;
  $("drawing").toggleAttribute("hidden", drawing === null);
  if (drawing === null) return;
  $("drawing").setAttribute("viewBox", `0 0 ${drawing.width} ${drawing.height}`);
  $("drawing").style.maxWidth = `${drawing.width}px`;
  $("drawing").style.minWidth = `${LEAST_SCALE * drawing.width}px`;
  for (const points of drawing.edges) add($("edges"), "path", { class: "edge", d: curveThrough(points) });
  for (const node of nodes) drawNode(node, drawing.nodes[node.id]);
}

export function updateDrawing(nodes: readonly Measured[], edges: readonly EdgeSnapshot[], bottleneck?: Measured): void {
  edges.forEach(({ fromId }, index) => $("edges").children[index]?.classList.toggle("flowing", nodes[fromId].rate > 0));
  for (const node of nodes) {
    const group = $("nodes").children[node.id];
    if (group === undefined) continue;
    const part = (name: string): Element => group.querySelector(`.${name}`)!;
    group.classList.toggle("bottleneck", node === bottleneck);
    show(part("rate"), `${compact(node.rate)}/s`);
    show(part("queued"), `${compact(node.queued)} queued`);
    show(part("failed"), `${compact(node.failed)} ${node.failed === 1 ? "error" : "errors"}`, node.failed > 0);
    show(part("dropped"), `${compact(node.dropped)} dropped`, node.dropped > 0);
    show(part("missed"), node.missed > 0 ? `${compact(node.missed)} missed` : "", node.missed > 0);
    part("load").setAttribute("width", `${node.load * (RIGHT - LEFT)}`);
  }
}

function drawNode(node: NodeSnapshot, { x, y }: Point): void {
  const group = add($("nodes"), "g", { class: "node", transform: `translate(${x} ${y})` });
  const slots = node.concurrency === 0 ? "" : ` × ${node.concurrency ?? "∞"}`;
  add(group, "title", {}, node.name);
  add(group, "rect", { class: "card", rx: 10, ...CARD });
  add(group, "text", { class: "flag", x: 2, y: -7 }, "BOTTLENECK");
  add(group, "text", { class: "missed", x: CARD.width - 2, y: -7 });
  shorten(add(group, "text", { class: "name", x: LEFT, y: 23 }, node.name), RIGHT - LEFT);
  add(group, "text", { x: LEFT, y: 39 }, node.kind + slots);
  add(group, "text", { class: "rate", x: LEFT, y: 63 });
  add(group, "text", { class: "queued", x: RIGHT, y: 63 });
  add(group, "rect", { class: "track", x: LEFT, y: 71, width: RIGHT - LEFT, height: 4, rx: 2 });
  add(group, "rect", { class: "load", x: LEFT, y: 71, width: 0, height: 4, rx: 2 });
  add(group, "text", { class: "failed", x: LEFT, y: 92 });
  add(group, "text", { class: "dropped", x: RIGHT, y: 92 });
}

function add<Tag extends keyof SVGElementTagNameMap>(
  parent: Element,
  tag: Tag,
  attributes: Record<string, string | number>,
  text = "",
): SVGElementTagNameMap[Tag] {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.textContent = text;
  return element as SVGElementTagNameMap[Tag];
}

function curveThrough(points: readonly Point[]): string {
  const at = ({ x, y }: Point): string => `${x} ${y}`;
  const bends = points.slice(1, -1).map((point, index) => {
    const next = points[index + 2];
    return `Q${at(point)} ${at({ x: (point.x + next.x) / 2, y: (point.y + next.y) / 2 })}`;
  });
  return `M${at(points[0])}${bends.join("")}L${at(points.at(-1)!)}`;
}

function shorten(label: SVGTextElement, width: number): void {
  const letters = [...label.textContent].slice(0, MOST_LETTERS);
  while (label.getComputedTextLength() > width && letters.pop()) label.textContent = `${letters.join("")}…`;
}
