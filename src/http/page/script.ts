import { CARD } from "./layout.ts";

/**
 * The page's program. It is text because bundlers rewrite functions, and it puts the user's words into the document
 * through `textContent` alone.
 */
export const SCRIPT: string = String.raw`
const CARD = ${JSON.stringify(CARD)};
const WINDOW_MS = 3000;
const RETRY_MS = 1000;
const LEAST_SCALE = 0.7;

const $ = (id) => document.getElementById(id);
const base = location.origin + location.pathname.replace(/\/?$/, "/");
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 }).format;
const whole = new Intl.NumberFormat("en").format;

const COLUMNS = {
  "Node": (node) => node.name,
  "Kind": (node) => node.kind,
  "Per second": (node) => compact(node.rate),
  "Busy": (node) => node.concurrency === 0 ? "" : Math.round(100 * node.load) + "%",
  "Running": (node) => whole(node.running),
  "Queued": (node) => whole(node.queued),
  "Completed": (node) => whole(node.completed),
  "Refused": (node) => whole(node.rejected),
  "Dropped": (node) => whole(node.dropped),
  "Errors": (node) => whole(node.failed),
};

let token = sessionStorage.getItem(base) ?? "";
let watching = new AbortController();
let targets = [];

// Talking to the server

function request(path, init = {}) {
  const headers = { "content-type": "application/json", ...(token && { authorization: "Bearer " + token }) };
  return fetch(base + path.map(encodeURIComponent).join("/"), { ...init, headers });
}

async function get(path, signal) {
  const response = await request(path, { signal });
  if (!response.ok) throw response;
  return response;
}

// An EventSource cannot send a token.
async function* eventsOf(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const events = (rest + read.value).split("\n\n");
    rest = events.pop();
    for (const event of events) yield JSON.parse(event.slice("data:".length));
  }
}

async function connect() {
  watching.abort();
  const { signal } = watching = new AbortController();
  try {
    await watch(signal);
  } catch (error) {
    if (error.status === 401) return askForToken();
    if (!signal.aborted) console.warn(error);
  }
  if (signal.aborted) return;
  showState("offline");
  setTimeout(() => signal.aborted || connect(), RETRY_MS);
}

async function watch(signal) {
  const names = await (await get(["graphs"], signal)).json();
  const graph = names.includes($("graph").value) ? $("graph").value : names[0];
  $("graph").replaceChildren(...names.map((name) => new Option(name, name, false, name === graph)));
  $("login").hidden = true;
  $("graph").hidden = $("main").hidden = graph === undefined;
  if (graph === undefined) return;
  let shape;
  let history = [];
  for await (const snapshot of eventsOf(await get(["graphs", graph, "events"], signal))) {
    const newShape = JSON.stringify([snapshot.nodes.length, snapshot.edges]);
    if (newShape !== shape) {
      const view = await (await get(["graphs", graph, "view"], signal)).json();
      build(snapshot, view.drawing);
      offer(view.targets);
      shape = newShape;
      history = [];
    }
    history = [...history.filter(({ time }) => snapshot.time - time <= WINDOW_MS), snapshot];
    update(snapshot, measure(history));
  }
}

// Measuring

// A node's load is the share of the time for which the slots that it uses were taken.
function measure(history) {
  const first = history[0];
  const last = history.at(-1);
  const ms = Math.max(1, last.time - first.time);
  return last.nodes.map((node, id) => {
    const running = history.map(({ nodes }) => nodes[id].running);
    const slots = Math.max(1, ...running);
    // A body's time is counted when it ends, so one that never does shows only as running.
    const busy = Math.max((node.busyMs - first.nodes[id].busyMs) / ms, Math.min(...running));
    const rate = 1000 * (node.completed - first.nodes[id].completed) / ms;
    return { ...node, rate, load: Math.min(1, busy / slots) };
  });
}

// Back-pressure fills the queues upstream too, so a long queue counts only at a node that is also busy.
function bottleneckOf(nodes, edges) {
  const waiting = nodes.map((node) => node.queued);
  for (const { fromId, toId } of edges) if (nodes[fromId].concurrency === 0) waiting[toId] += nodes[fromId].queued;
  const score = (node) => node.load + (waiting[node.id] > 0 ? 0.5 : 0);
  return nodes.filter((node) => node.load >= 0.5).sort((a, b) => score(b) - score(a))[0];
}

// Drawing

function svg(parent, tag, attributes = {}, text = "") {
  const element = parent.appendChild(document.createElementNS($("drawing").namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function curveThrough(points) {
  const at = ({ x, y }) => x + " " + y;
  const bends = points.slice(1, -1).map((point, index) => {
    const next = points[index + 2];
    return "Q" + at(point) + " " + at({ x: (point.x + next.x) / 2, y: (point.y + next.y) / 2 });
  });
  return "M" + at(points[0]) + bends.join("") + "L" + at(points.at(-1));
}

function shorten(label, width) {
  const letters = [...label.textContent].slice(0, 60);
  while (label.getComputedTextLength() > width && letters.pop()) label.textContent = letters.join("") + "…";
}

function drawNode(node, { x, y }) {
  const [left, right] = [14, CARD.width - 14];
  const group = svg($("nodes"), "g", { class: "node", transform: "translate(" + x + " " + y + ")" });
  const slots = node.concurrency === 0 ? "" : " × " + (node.concurrency ?? "∞");
  svg(group, "title", {}, node.name);
  svg(group, "rect", { class: "card", rx: 10, ...CARD });
  svg(group, "text", { class: "flag", x: 2, y: -7 }, "BOTTLENECK");
  shorten(svg(group, "text", { class: "name", x: left, y: 23 }, node.name), right - left);
  svg(group, "text", { x: left, y: 39 }, node.kind + slots);
  svg(group, "text", { class: "rate", x: left, y: 63 });
  svg(group, "text", { class: "queued", x: right, y: 63 });
  svg(group, "rect", { class: "track", x: left, y: 71, width: right - left, height: 4, rx: 2 });
  svg(group, "rect", { class: "load", x: left, y: 71, width: 0, height: 4, rx: 2 });
  svg(group, "text", { class: "failed", x: left, y: 92 });
  svg(group, "text", { class: "dropped", x: right, y: 92 });
}

function build({ nodes }, drawing) {
  for (const id of ["nodes", "edges", "rows"]) $(id).replaceChildren();
  for (const _ of nodes) $("rows").insertRow().append(...Object.keys(COLUMNS).map(() => document.createElement("td")));
  $("undrawn").hidden = drawing !== null;
  $("drawing").toggleAttribute("hidden", drawing === null);
  if (drawing === null) return;
  $("drawing").setAttribute("viewBox", "0 0 " + drawing.width + " " + drawing.height);
  $("drawing").style.maxWidth = drawing.width + "px";
  $("drawing").style.minWidth = LEAST_SCALE * drawing.width + "px";
  for (const points of drawing.edges) svg($("edges"), "path", { class: "edge", d: curveThrough(points) });
  for (const node of nodes) drawNode(node, drawing.nodes[node.id]);
}

function show(element, text, isBad = false) {
  if (element.textContent !== text) element.textContent = text;
  element.classList.toggle("bad", isBad);
}

function showState(state) {
  $("state").className = $("state").textContent = state;
}

function update({ edges, isCancelled }, nodes) {
  showState(isCancelled ? "cancelled" : "live");
  const bottleneck = bottleneckOf(nodes, edges);
  edges.forEach(({ fromId }, index) => $("edges").children[index]?.classList.toggle("flowing", nodes[fromId].rate > 0));
  for (const node of nodes) {
    const row = $("rows").rows[node.id];
    row.classList.toggle("bottleneck", node === bottleneck);
    Object.entries(COLUMNS).forEach(([heading, read], column) => {
      show(row.cells[column], read(node), ["Dropped", "Errors"].includes(heading) && read(node) !== "0");
    });
    const group = $("nodes").children[node.id];
    if (group === undefined) continue;
    const part = (name) => group.querySelector("." + name);
    group.classList.toggle("bottleneck", node === bottleneck);
    show(part("rate"), compact(node.rate) + "/s");
    show(part("queued"), compact(node.queued) + " queued");
    show(part("failed"), compact(node.failed) + (node.failed === 1 ? " error" : " errors"), node.failed > 0);
    show(part("dropped"), compact(node.dropped) + " dropped", node.dropped > 0);
    part("load").setAttribute("width", node.load * part("track").getAttribute("width"));
  }
}

// The forms

function exampleOf(schema) {
  const given = [schema.examples?.[0], schema.default, schema.const, schema.enum?.[0]].find((v) => v !== undefined);
  if (given !== undefined) return given;
  if (schema.type === "object") {
    return Object.fromEntries(Object.entries(schema.properties ?? {}).map(([key, field]) => [key, exampleOf(field)]));
  }
  return { string: "", number: 0, integer: 0, boolean: false, array: [] }[schema.type] ?? null;
}

function offer(offered) {
  $("send").hidden = offered.length === 0;
  if (JSON.stringify(offered) === JSON.stringify(targets)) return;
  targets = offered;
  $("target").replaceChildren(...targets.map(({ kind, name }) => new Option(kind + " / " + name)));
  if (targets.length > 0) suggestMessage();
}

function suggestMessage() {
  $("message").value = JSON.stringify(exampleOf(targets[$("target").selectedIndex].schema), null, 2);
}

async function send(event) {
  event.preventDefault();
  const { kind, name } = targets[$("target").selectedIndex];
  show($("answer"), "Sending…");
  try {
    const init = { method: "POST", body: $("message").value };
    const response = await request(["graphs", $("graph").value, kind, name], init);
    const text = response.ok ? await response.text() : (await response.json()).detail;
    show($("answer"), response.status + " " + text, !response.ok);
  } catch (error) {
    show($("answer"), error.message, true);
  }
}

function askForToken() {
  showState("locked");
  $("refusal").textContent = token ? "The server refused that token." : "";
  $("graph").hidden = $("main").hidden = true;
  $("login").hidden = false;
  $("token").focus();
}

// Percent-encoding what no token can hold gets a refusal from the server, where fetch would throw.
function useToken(text) {
  sessionStorage.setItem(base, token = text.trim().replace(/[^!-~]+/g, encodeURIComponent));
  connect();
}

for (const heading of Object.keys(COLUMNS)) $("headings").appendChild(document.createElement("th")).append(heading);
$("graph").onchange = connect;
$("target").onchange = suggestMessage;
$("send").onsubmit = send;
$("login").onsubmit = (event) => {
  event.preventDefault();
  useToken($("token").value);
};

// A fragment never reaches a server or its logs.
if (location.hash.startsWith("#token=")) {
  useToken(decodeURIComponent(location.hash.slice("#token=".length)));
  history.replaceState(null, "", location.pathname);
} else connect();
`;
