/** `GET /`. The page is text in modules, so that it needs no file, no CDN and no build step. */

import type { Context } from "hono";
import { SCRIPT } from "./script.ts";
import { STYLE } from "./style.ts";

const BODY = `
<header>
  <h1>millrace</h1>
  <select id="graph" aria-label="Graph" hidden></select>
  <span id="state" role="status">connecting</span>
</header>
<form id="login" class="panel" hidden>
  <h2><label for="token">Bearer token</label></h2>
  <input id="token" type="password" autocomplete="off" required>
  <button>Connect</button>
  <p id="refusal" role="alert"></p>
</form>
<main id="main" hidden>
  <section id="canvas" class="panel">
    <svg id="drawing" role="img" aria-label="The graph">
      <defs>
        <marker id="arrow" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="9" markerHeight="9"
          markerUnits="userSpaceOnUse" orient="auto"><path d="M0 0L8 4L0 8z"/></marker>
      </defs>
      <g id="edges"></g>
      <g id="nodes"></g>
    </svg>
    <p id="undrawn" hidden>This graph is empty, or too large to draw.</p>
  </section>
  <section id="counters" class="panel">
    <h2>Nodes</h2>
    <table>
      <thead><tr id="headings"></tr></thead>
      <tbody id="rows"></tbody>
    </table>
  </section>
  <form id="send" class="panel">
    <h2>Send a message</h2>
    <select id="target" aria-label="Destination"></select>
    <textarea id="message" aria-label="Message, as JSON" rows="5" spellcheck="false"></textarea>
    <button>Send</button>
    <output id="answer"></output>
  </form>
</main>`;

export function page(c: Context): Response {
  const nonce = crypto.randomUUID();
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>millrace</title>
<link rel="icon" href="data:,">
<style nonce="${nonce}">${STYLE}</style>
${BODY}
<script type="module" nonce="${nonce}">${SCRIPT}</script>
</html>`;
  return c.body(html, 200, {
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": `default-src 'none'; script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'; ` +
      "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  });
}
