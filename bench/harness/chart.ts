/** The rows of rows/sweep.ts as an SVG chart. */
import type { Outcome } from "./measure.ts";
import { threads } from "./row.ts";
import { median } from "./statistics.ts";

/** A row's outcomes, of which the plain loop's is the last. */
export interface Point {
  readonly microseconds: number;
  readonly outcomes: readonly Outcome[];
}

const PLOT = { left: 50, right: 540, top: 50, bottom: 300 };
const LINES = [["#0072b2", "none"], ["#009e73", "7 3"], ["#d55e00", "2 3"]];

export function drawChart(runtime: string, points: readonly Point[]): string {
  const [least, most] = [points[0], points.at(-1)!].map(({ microseconds }) => Math.log(microseconds));
  const x = (microseconds: number): number =>
    Math.round(PLOT.left + (PLOT.right - PLOT.left) * (Math.log(microseconds) - least) / (most - least));
  const y = (speedUp: number): number => Math.round(PLOT.bottom - (PLOT.bottom - PLOT.top) * speedUp / threads);
  const text = (left: number, top: number, words: string, more = ""): string =>
    `<text x="${left}" y="${top}" ${more}>${words}</text>`;
  const costOf = ({ samples }: Outcome): number => median(samples.map(({ cost }) => cost));

  const levels = Array.from({ length: 2 * threads + 1 }, (_, half) => half / 2).flatMap((level) => [
    `<path d="M${PLOT.left} ${y(level)}H${PLOT.right}" stroke="${level === 1 ? "#333" : "#ddd"}"/>`,
    text(PLOT.left - 8, y(level) + 4, `${level}×`, 'text-anchor="end"'),
  ]);
  const lines = LINES.flatMap(([colour, dashes], side) => {
    const corners = points.map(({ microseconds, outcomes }) =>
      `${x(microseconds)},${y(costOf(outcomes.at(-1)!) / costOf(outcomes[side]))}`
    );
    const stroke = `fill="none" stroke="${colour}" stroke-width="2.5" stroke-dasharray="${dashes}"`;
    const top = PLOT.top + 20 * side + 10;
    return [
      `<polyline points="${corners.join(" ")}" ${stroke}/>`,
      `<path d="M${PLOT.right + 12} ${top - 4}h24" ${stroke}/>`,
      text(PLOT.right + 42, top, points[0].outcomes[side].side),
    ];
  });
  return [
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 680 350" font-family="sans-serif" font-size="13">',
    '<rect width="680" height="350" fill="#fff"/>',
    text(PLOT.left, 25, `Speed-up over a plain loop, at ${threads} threads on ${runtime}`, 'font-size="15"'),
    ...levels,
    text(PLOT.right + 12, y(1) + 4, "plain loop"),
    ...points.map(({ microseconds }) =>
      text(x(microseconds), PLOT.bottom + 18, `${microseconds}`, 'text-anchor="middle"')
    ),
    text((PLOT.left + PLOT.right) / 2, PLOT.bottom + 40, "Microseconds in one body", 'text-anchor="middle"'),
    ...lines,
    "</svg>\n",
  ].join("\n");
}
