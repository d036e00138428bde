/** The page's style sheet. */
export const STYLE: string = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f3f5f7, #10151b);
  --panel: light-dark(#fff, #181f28);
  --line: light-dark(#d8dee5, #303b48);
  --ink: light-dark(#17212b, #e4eaf0);
  --faint: light-dark(#5f6d7b, #93a1b0);
  --flow: light-dark(#0b7285, #4cc3d9);
  --hot: light-dark(#b45309, #f5a742);
  --warm: light-dark(#fff7ea, #2d2416);
  --bad: light-dark(#c22a2a, #ff8585);
  --mono: ui-monospace, Menlo, Consolas, monospace;
}
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { margin: 0; padding: 0 24px 24px; background: var(--page); color: var(--ink); font: 14px/1.45 system-ui, sans-serif; }
header { display: flex; gap: 14px; align-items: center; height: 64px; }
h1 { margin: 0; color: var(--flow); font-size: 20px; letter-spacing: -.02em; }
h2 { margin: 0; font-size: 14px; }
main { display: grid; grid-template-columns: minmax(0, 1fr) 380px; gap: 16px; align-items: start; }
@media (max-width: 900px) { main { grid-template-columns: minmax(0, 1fr); } }
.panel { padding: 16px; overflow: auto; border: 1px solid var(--line); border-radius: 12px; background: var(--panel); }

form { display: grid; gap: 10px; }
select, input, textarea, button {
  min-width: 0; padding: 7px 10px; border: 1px solid var(--line); border-radius: 8px;
  background: var(--panel); color: inherit; font: inherit;
}
textarea, output { font: 13px/1.45 var(--mono); resize: vertical; }
output { max-height: 240px; overflow: auto; overflow-wrap: anywhere; white-space: pre-wrap; }
button { border: 0; background: var(--flow); color: var(--panel); font-weight: 600; cursor: pointer; }
#login { max-width: 360px; margin: 15vh auto; }
#refusal { margin: 0; color: var(--bad); }
#graph { max-width: 40vw; }
#state { margin-left: auto; padding: 2px 12px; border: 1px solid; border-radius: 99px; color: var(--faint); }
#state.live { color: var(--flow); }
#state.cancelled, #state.offline, .bad { color: var(--bad); }

#canvas {
  grid-column: 1 / -1; max-height: 70vh; padding: 12px 0; text-align: center;
  background: radial-gradient(var(--line) 1px, transparent 1px) 0 0 / 20px 20px var(--panel);
}
#drawing { display: block; width: 100%; margin: auto; }
#arrow { fill: var(--faint); }
.edge { fill: none; stroke: var(--faint); stroke-width: 1.5; marker-end: url(#arrow); }
.edge.flowing { stroke: var(--flow); stroke-width: 2; stroke-dasharray: 6 4; animation: flow .6s linear infinite; }
@keyframes flow { to { stroke-dashoffset: -10; } }
@media (prefers-reduced-motion) { .edge.flowing { animation: none; } }
.node text { fill: var(--faint); font-size: 12px; font-variant-numeric: tabular-nums; }
.node .card { fill: var(--panel); stroke: var(--line); stroke-width: 1.5; }
.node .name { fill: var(--ink); font-size: 14px; font-weight: 600; }
.node .rate { fill: var(--ink); font-size: 16px; font-weight: 600; }
.node .queued, .node .dropped, .node .missed { text-anchor: end; }
.node .track { fill: var(--line); }
.node .load { fill: var(--flow); transition: width .4s; }
.node .flag { display: none; fill: var(--hot); font-size: 11px; font-weight: 700; letter-spacing: .06em; }
.node .bad { fill: var(--bad); font-weight: 600; }
.node.bottleneck .card { fill: var(--warm); stroke: var(--hot); stroke-width: 2; }
.node.bottleneck .load { fill: var(--hot); }
.node.bottleneck .flag { display: block; }

table { width: 100%; margin-top: 6px; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 7px 8px; text-align: right; white-space: nowrap; }
th { color: var(--faint); font-size: 12px; font-weight: 500; }
td { border-top: 1px solid var(--line); }
th:nth-child(-n+2), td:nth-child(-n+2) { max-width: 220px; overflow: hidden; text-align: left; text-overflow: ellipsis; }
td:first-child { font-weight: 600; }
tr.bottleneck { background: var(--warm); }
`;
