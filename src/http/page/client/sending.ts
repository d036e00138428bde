/** The form that sends a message. */

import type { Target } from "../view.ts";
import { $, show } from "./dom.ts";
import { request } from "./server.ts";

/** The part of JSON Schema that suggests a value. */
interface Schema {
  readonly type?: string;
  readonly examples?: readonly unknown[];
  readonly default?: unknown;
  readonly const?: unknown;
  readonly enum?: readonly unknown[];
  readonly properties?: Record<string, Schema>;
}

const BLANKS: Record<string, unknown> = { string: "", number: 0, integer: 0, boolean: false, array: [] };

let targets: readonly Target[] = [];

/** What the user has typed stays, unless the targets have changed. */
export function offer(offered: readonly Target[]): void {
  $("send").hidden = offered.length === 0;
  if (JSON.stringify(offered) === JSON.stringify(targets)) return;
  targets = offered;
  $("target").replaceChildren(...targets.map(({ kind, name }) => new Option(`${kind} / ${name}`)));
  if (targets.length > 0) suggestMessage();
}

export function suggestMessage(): void {
  $("message").value = JSON.stringify(exampleOf(targets[$("target").selectedIndex].schema), null, 2);
}

export async function send(event: Event): Promise<void> {
  event.preventDefault();
  const { kind, name } = targets[$("target").selectedIndex];
  show($("answer"), "Sending…");
  try {
    const init = { method: "POST", body: $("message").value };
    const response = await request(["graphs", $("graph").value, kind, name], init);
    const text = response.ok ? await response.text() : (await response.json()).detail;
    show($("answer"), `${response.status} ${text}`, !response.ok);
  } catch (error) {
    show($("answer"), (error as Error).message, true);
  }
}

function exampleOf(schema: Schema): unknown {
  const given = [schema.examples?.[0], schema.default, schema.const, schema.enum?.[0]].find((v) => v !== undefined);
  if (given !== undefined) return given;
  if (schema.type !== "object") return BLANKS[schema.type ?? ""] ?? null;
  return Object.fromEntries(Object.entries(schema.properties ?? {}).map(([key, field]) => [key, exampleOf(field)]));
}
