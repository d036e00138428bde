/** Messages that cannot be sent or read, and brokers that are not set up for the work. */

import { assertEquals } from "@std/assert";
import { remote, serveRemote } from "@millrace/flow/nats";
import { DiscardPolicy, jetstream, jetstreamManager, RetentionPolicy } from "@nats-io/jetstream";
import { unsealAnswer } from "../../src/nats/answers.ts";
import { Kind, seal } from "../../src/nats/envelope.ts";
import { assertFails, brokerTest, queueHolds } from "../nats/checks.ts";

const MIB = 2 ** 20;

/** The header, and a view's token and length. */
const OVERHEAD = 24;

brokerTest("a message, a result or an error over the broker's limit fails with both sizes", async (broker) => {
  const connection = await broker.connect();
  await using _server = await serveRemote(connection, "work", (message: Uint8Array | string) => {
    if (message === "throw") throw Object.assign(new Error("Heavy"), { dump: new Uint8Array(MIB) });
    return message === "grow" ? new Uint8Array(MIB) : message;
  });
  const body = await remote(connection, "work");
  await assertFails(body(new Uint8Array(MIB)), "unsendable", /send a message .* 1048600 bytes.* limit is 1048576/);
  await assertFails(body("grow"), "unsendable", /"work" returned as it takes 1048600 bytes/);
  await assertFails(body("throw"), "unsendable", /"work" threw as it takes .* It threw: Heavy/);
  const largest = new Uint8Array(MIB - OVERHEAD).fill(1);
  assertEquals(await body(largest), largest);
});

brokerTest("maxBytes bounds what each end reads", async (broker) => {
  const connection = await broker.connect();
  await using _server = await serveRemote(connection, "work", (n: number) => "x".repeat(n), { maxBytes: 4096 });
  await assertFails((await remote(connection, "work"))("x".repeat(5000)), "unreadable", /maxBytes is 4096/);
  await assertFails((await remote(connection, "work", { maxBytes: 1024 }))(2000), "unreadable", /maxBytes is 1024/);
});

brokerTest("shared memory and uncopyable values fail with the reason, in either direction", async (broker) => {
  const connection = await broker.connect();
  const shared = { cells: new Int32Array(new SharedArrayBuffer(4)) };
  await using _server = await serveRemote(connection, "work", (wish: string) => wish === "shared" ? shared : [String]);
  const body = await remote(connection, "work");
  await assertFails(body(shared), "unsendable", /send a message .* shared memory, which another machine cannot share/);
  await assertFails(body("shared"), "unsendable", /returned as it holds shared memory/);
  await assertFails(body({ done: String }), "unsendable", /a function at message\.done/);
  await assertFails(body("function"), "unsendable", /returned as a function at message\[0\]/);
});

brokerTest("serveRemote() refuses malformed requests once each, and goes on serving", async (broker) => {
  const connection = await broker.connect();
  const seen: unknown[] = [];
  await using _server = await serveRemote(connection, "work", (message) => seen.push(message));
  const answers = connection.subscribe("millrace.work.answer.stranger.*")[Symbol.asyncIterator]();
  const sound = seal("test", { kind: Kind.REQUEST, value: ["sound"] }, MIB);
  const requests: [Uint8Array, RegExp][] = [
    [new Uint8Array(0), /not in the wire format/],
    [new TextEncoder().encode('{"json": true}'), /not in the wire format/],
    [sound.with(4, 3), /version 3 .* knows only up to version 2/],
    [sound.with(6, Kind.RESULT), /kind 2/],
    [sound.subarray(0, -4), /whole words/],
    [sound.with(16, 99), /tag 99/],
  ];
  for (const [index, [bytes, pattern]] of requests.entries()) {
    await jetstream(connection).publish(`millrace.work.request.stranger.${index}`, bytes);
    await assertFails(answers.next().then(({ value }) => unsealAnswer("work", value.data, MIB)), "unreadable", pattern);
  }
  await jetstream(connection).publish(`millrace.work.request.stranger.${"9".repeat(4000)}`, sound);
  await queueHolds(connection, "work", 0);
  await (await remote(connection, "work"))("next");
  assertEquals(seen, ["next"]);
});

brokerTest("remote() fails only the message whose answer is malformed, and ignores repeats", async (broker) => {
  const connection = await broker.connect();
  const body = await remote(connection, "work");
  const result = (value: string): Uint8Array => seal("test", { kind: Kind.RESULT, value }, MIB);
  const scripts = [[result("newer").with(4, 9)], [result("first"), result("second")], [result("third")]];
  connection.subscribe("millrace.work.request.>", {
    callback: (_, { subject }) => {
      for (const bytes of scripts.shift() ?? []) connection.publish(subject.replace("request", "answer"), bytes);
    },
  });
  await assertFails(body(1), "unreadable", /answer of "work" as it is in version 9/);
  assertEquals([await body(2), await body(3)], ["first", "third"]);
});

brokerTest("a full stream refuses new messages and keeps the old, and an unfit one is named", async (broker) => {
  const connection = await broker.connect();
  const { streams } = await jetstreamManager(connection);
  const fit = { retention: RetentionPolicy.Workqueue, discard: DiscardPolicy.New };
  await streams.add({ name: "millrace_work", subjects: ["millrace.work.request.*.*"], max_msgs: 1, ...fit });
  const body = await remote(connection, "work");
  const oldest = body("oldest");
  await assertFails(body("newest"), "unavailable", /maximum messages exceeded/);
  await using _server = await serveRemote(connection, "work", (message) => message);
  assertEquals(await oldest, "oldest");

  await streams.add({ name: "millrace_log", subjects: ["millrace.log.request.*.*"] });
  await assertFails(remote(connection, "log"), "unavailable", /"millrace_log" must have .* work-queue retention/);
});

brokerTest("a broker without JetStream is named", async (broker) => {
  const connection = await broker.connect();
  await assertFails(remote(connection, "work"), "unavailable", /jetstream is not enabled/);
  await assertFails(serveRemote(connection, "work", String), "unavailable", /jetstream is not enabled/);
}, "jetstream: false");

const RESTRICTED = `jetstream {}
authorization { users = [
  { user: mute, password: test, permissions: { publish: { deny: ["millrace.*.answer.>", "millrace.*.request.>"] } } }
  { user: deaf, password: test, permissions: { subscribe: { deny: ["millrace.*.answer.>"] } } }
  { user: idle, password: test, permissions: { publish: { deny: ["$JS.API.CONSUMER.MSG.NEXT.>"] } } }
  { user: free, password: test }
] }`;

brokerTest("a missing permission ends in an error, not a hang", async (broker) => {
  const [mute, deaf, free] = await Promise.all(
    ["mute", "deaf", "free"].map((user) => broker.connect({ user, pass: "test" })),
  );
  await assertFails((await remote(mute, "work"))(1), "unavailable", /Permissions Violation for Publish/);
  await assertFails((await remote(deaf, "work"))(1), "unavailable", /Permissions Violation for Subscription/);
  await using _server = await serveRemote(mute, "work", String);
  await assertFails((await remote(free, "work"))(1), "abandoned", /lost 5 times: .* millrace\.work\.answer/);
}, RESTRICTED);

brokerTest("a server that may not pull does not count as listening", async (broker) => {
  const [idle, free] = await Promise.all(["idle", "free"].map((user) => broker.connect({ user, pass: "test" })));
  await using _server = await serveRemote(idle, "work", String);
  await assertFails((await remote(free, "work", { patience: 0 }))(1), "unavailable", /no server is listening/);
}, RESTRICTED);
