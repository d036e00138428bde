import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertStringIncludes,
} from "@std/assert";
import { FunctionNode, type Graph, NodeError, serial } from "@millrace/flow";
import { collect } from "../support/graphs.ts";
import { suite } from "../support/harness.ts";
import { failureOf } from "./outcomes.ts";
import { type Awkward, rejecting, rethrow, returnUncopyable, throwing } from "./throwers.ts";

type Thrown = Error & Record<string, unknown>;

suite("NodeError.cause", (test) => {
  for (const [verb, body] of [["thrown", throwing], ["rejected", rejecting]] as const) {
    const causeOf = async (g: Graph, kind: Awkward): Promise<Thrown> => {
      const node = new FunctionNode<Awkward, void>(g, serial, body);
      return (await assertRejects(() => g.call(node, kind), NodeError)).cause as Thrown;
    };

    test(`keeps the classes, the chain and the stack of what was ${verb}`, async (g) => {
      const error = await causeOf(g, "chain");
      assertInstanceOf(error, TypeError);
      assertInstanceOf(error.cause, SyntaxError);
      assertEquals([error.message, error.cause.message, error.cause.cause], ["outer", "middle", { code: 42 }]);
      for (const part of ["deepInTheWorker", "throwers.ts"]) assertStringIncludes(error.stack!, part);
    });

    test(`keeps the name, the fields and the built-in base of a subclass that was ${verb}`, async (g) => {
      const error = await causeOf(g, "subclass");
      assertEquals([error instanceof RangeError, error.name, error.limit], [true, "QuotaError", 10n]);
      const aggregate = await causeOf(g, "aggregate");
      assertInstanceOf(aggregate, AggregateError);
      assertEquals([aggregate.errors[0] instanceof URIError, aggregate.errors[1]], [true, 2]);
      assertInstanceOf(await causeOf(g, "abort"), DOMException);
    });

    test(`keeps the cycles in what was ${verb}`, async (g) => {
      const error = await causeOf(g, "circular");
      assertStrictEquals(error.cause, error);
      assertStrictEquals((error.details as { error: unknown }).error, error);
    });

    test(`describes the parts that cannot be copied of what was ${verb}, and keeps the rest`, async (g) => {
      const error = await causeOf(g, "uncopyable");
      assertEquals([error.message, error.code, error.retry], ["mixed", "E_MIXED", "[a function]"]);
      assertStringIncludes(error.socket as string, "WeakMap");
      assertEquals((await causeOf(g, "getter")).message, "touchy");
      for (const kind of ["revoked", "symbol"] as const) assertEquals(typeof await causeOf(g, kind), "string");
    });
  }

  test("is the very value, when that is not an error", async (g) => {
    const node = new FunctionNode(g, serial, rethrow);
    for (const value of [undefined, null, 0, false, "text", 5n, { status: 404 }, [1]]) {
      node.tryPut(value);
      const error = await failureOf(g);
      assert("cause" in error);
      assertEquals([error.cause, error.input], [value, value]);
      await g.reset();
    }
  });

  test("is the same object, when a closure threw it", async (g) => {
    const thrown = Object.assign(new Error("here"), { retry() {} });
    new FunctionNode(g, serial, () => Promise.reject(thrown)).tryPut(0);
    assertStrictEquals((await failureOf(g)).cause, thrown);
  });

  test("gives the path of a result that cannot be copied", async (g) => {
    const node = new FunctionNode(g, serial, returnUncopyable, { name: "answer" });
    collect(g, node);
    node.tryPut(undefined);
    assertEquals((await failureOf(g, "reply.send")).node, "answer");
  });

  test("is what onError threw, when that fails the graph", async (g) => {
    const thrown = new Error("from the handler");
    new FunctionNode(g, serial, rethrow, { onError: () => Promise.reject(thrown) }).tryPut(0);
    g.reserveWait();
    assertStrictEquals((await failureOf(g)).cause, thrown);
  });
});
