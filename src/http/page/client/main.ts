/** The page's program, which runs in the browser. After a change in this folder, run `npm run build:page`. */

import type { Sample } from "../../events.ts";
import type { View } from "../view.ts";
import { $ } from "./dom.ts";
import { buildDrawing, updateDrawing } from "./drawing.ts";
import { bottleneckOf, measure } from "./measure.ts";
import { offer, send, suggestMessage } from "./sending.ts";
import { get, hasToken, keepToken, samplesOf } from "./server.ts";
import { buildTable, updateTable } from "./table.ts";

const WINDOW_MS = 3000;
const RETRY_MS = 1000;
/** A fragment never reaches a server or its logs. */
const TOKEN_IN_URL = "#token=";

let watching = new AbortController();

async function connect(): Promise<void> {
  watching.abort();
  const { signal } = watching = new AbortController();
  try {
    const graph = await chooseGraph(signal);
    if (graph !== undefined) await watch(graph, signal);
  } catch (error) {
    if (error instanceof Response && error.status === 401) return askForToken();
    if (!signal.aborted) console.warn(error);
  }
  if (signal.aborted) return;
  showState("offline");
  setTimeout(() => signal.aborted || connect(), RETRY_MS);
}

async function chooseGraph(signal: AbortSignal): Promise<string | undefined> {
  const names: string[] = await (await get(["graphs"], signal)).json();
  const graph = names.includes($("graph").value) ? $("graph").value : names.at(0);
  $("graph").replaceChildren(...names.map((name) => new Option(name, name, false, name === graph)));
  $("login").hidden = true;
  $("graph").hidden = $("main").hidden = graph === undefined;
  return graph;
}

async function watch(graph: string, signal: AbortSignal): Promise<void> {
  let shape: string | undefined;
  let recent: Sample[] = [];
  for await (const sample of samplesOf(graph, signal)) {
    const newShape = JSON.stringify([sample.nodes.length, sample.edges]);
    if (newShape !== shape) {
      const view: View = await (await get(["graphs", graph, "view"], signal)).json();
      buildTable(sample.nodes.length);
      buildDrawing(sample.nodes, view.drawing);
      offer(view.targets);
      shape = newShape;
      recent = [];
    }
    recent = [...recent.filter(({ time }) => sample.time - time <= WINDOW_MS), sample];
    const nodes = measure(recent);
    const bottleneck = bottleneckOf(nodes, sample.edges);
    showState(sample.isCancelled ? "cancelled" : "live");
    updateTable(nodes, bottleneck);
    updateDrawing(nodes, sample.edges, bottleneck);
  }
}

function showState(state: "live" | "cancelled" | "offline" | "locked"): void {
  $("state").className = $("state").textContent = state;
}

function askForToken(): void {
  showState("locked");
  $("refusal").textContent = hasToken() ? "The server refused that token." : "";
  $("graph").hidden = $("main").hidden = true;
  $("login").hidden = false;
  $("token").focus();
}

$("graph").onchange = connect;
$("target").onchange = suggestMessage;
$("send").onsubmit = send;
$("login").onsubmit = (event) => {
  event.preventDefault();
  keepToken($("token").value);
  connect();
};

if (location.hash.startsWith(TOKEN_IN_URL)) {
  keepToken(decodeURIComponent(location.hash.slice(TOKEN_IN_URL.length)));
  history.replaceState(null, "", location.pathname);
}
connect();
