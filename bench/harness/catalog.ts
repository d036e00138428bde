import { readdirSync } from "node:fs";
import type { Row } from "./row.ts";

const folder = new URL("../rows/", import.meta.url);

/** The groups of rows: every file in rows/ is one, and exports `rows`. */
export function groups(): string[] {
  return readdirSync(folder).filter((file) => file.endsWith(".ts")).map((file) => file.slice(0, -3)).sort();
}

export async function loadRows(group: string): Promise<readonly Row[]> {
  const module: { rows: readonly Row[] } = await import(new URL(`${group}.ts`, folder).href);
  return module.rows;
}
