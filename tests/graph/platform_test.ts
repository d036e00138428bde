/** Objects that only the runtime can copy. */

import { createSecretKey, type KeyObject } from "node:crypto";
import { assertEquals, assertStrictEquals } from "@std/assert";
import { FunctionNode, type Graph, makeEdge, serial, SplitNode, unlimited } from "@millrace/flow";
import { suite } from "../support/harness.ts";
import { echo } from "./bodies.ts";

async function roundTrip<T>(g: Graph, value: T): Promise<T> {
  const [first, split] = [new FunctionNode(g, unlimited, echo), new SplitNode<[unknown]>(g, { outputs: 1 })];
  const last = new FunctionNode(g, serial, echo);
  makeEdge(first as FunctionNode<unknown, [unknown]>, split);
  makeEdge(split, last);
  return (await g.call(first, [value], last))[0] as T;
}

suite("A message", (test) => {
  test("carries a Blob, a File and a URL", async (g) => {
    const sent = {
      blob: new Blob(["mill"], { type: "image/png" }),
      file: new File(["race"], "r.txt"),
      url: new URL("file:///a?b#c"),
    };
    const { blob, file, url, again } = await roundTrip(g, { ...sent, again: sent.blob });
    assertEquals([blob instanceof Blob, blob.type, await blob.text()], [true, "image/png", "mill"]);
    assertEquals([file instanceof File, file.name, await file.text()], [true, "r.txt", "race"]);
    assertEquals([url instanceof URL, url.href, url === sent.url], [true, "file:///a?b#c", false]);
    assertStrictEquals(again, blob);
  });

  test("carries keys, also one that cannot be exported", async (g) => {
    const secret = new Uint8Array(32).fill(7);
    const hmac = await crypto.subtle.importKey("raw", secret, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
    const [key, object] = await roundTrip<[typeof hmac, KeyObject]>(g, [hmac, createSecretKey(secret)]);
    assertEquals(
      ...await Promise.all([crypto.subtle.sign("HMAC", key, secret), crypto.subtle.sign("HMAC", hmac, secret)]),
    );
    assertEquals([key.extractable, [...object.export()]], [false, [...secret]]);
  });

  test("carries an array without its named properties, if one cannot be copied", async (g) => {
    for (const extra of [() => {}, { within: new WeakMap() }]) {
      assertEquals(Object.entries(await roundTrip(g, Object.assign([7], { extra }))), [["0", 7]]);
    }
    assertEquals((await roundTrip(g, Object.assign([7], { extra: 1 }))).extra, 1);
  });

  test("carries long strings of any script", async (g) => {
    const texts = ["mill ".repeat(400_000), "水\ud800".repeat(400_000)];
    assertEquals(await roundTrip(g, texts), texts);
  });
});
