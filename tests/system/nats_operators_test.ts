/** Under the limits and settings that operators choose, a call works or fails with its cause. */

import { readFileSync } from "node:fs";
import { mock } from "node:test";
import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { remote, serveRemote } from "@millrace/flow/nats";
import { type ConsumerConfig, jetstream, jetstreamManager, StorageType, type StreamConfig } from "@nats-io/jetstream";
import { nanos, type NatsConnection } from "@nats-io/nats-core";
import { assertFails, brokerTest, queueHolds } from "../nats/checks.ts";
import { provide, warning } from "../nats/operators.ts";
import { chokedConnection } from "../nats/relay.ts";
import { gate, open, pass, reaches, valueOf } from "../support/gates.ts";
import { range } from "../support/graphs.ts";

async function assertServes(serving: NatsConnection, calling: NatsConnection, name: string): Promise<void> {
  await using _server = await serveRemote(serving, name, String, { concurrency: 16 });
  const body = await remote(calling, name);
  assertEquals(await Promise.all(range(20).map((n) => body(n))), range(20).map(String));
}

brokerTest("under max_age a running message gives its result, and a queued one names the expiry", async (broker) => {
  const connection = await broker.connect({ noEcho: true });
  await provide(connection, "work", { max_age: nanos(500) });
  const held = gate();
  const body = await remote(connection, "work", { patience: 0 });
  await using _server = await serveRemote(connection, "work", (word) => pass(held).then(() => word), {
    concurrency: 1,
  });
  const running = body("running");
  await reaches(held.entered);
  await assertFails(body("queued"), "abandoned", /expires after the stream's max_age of 500 ms/).finally(() =>
    open(held)
  );
  assertEquals([await running, valueOf(held.entered)], ["running", 1]);
});

brokerTest("streams and consumers with other limits serve every call", async (broker) => {
  const connection = await broker.connect();
  const settings: [Partial<StreamConfig>, Partial<ConsumerConfig>?][] = [
    [{ max_age: nanos(60_000), max_msgs: 100, max_bytes: 1e6, max_msgs_per_subject: 1, max_consumers: 1 }],
    [{ storage: StorageType.Memory, deny_delete: true, deny_purge: true }],
    [{ no_ack: true }],
    [{}, { max_batch: 2, max_expires: nanos(1000), max_bytes: 1024 }],
    [{}, { max_ack_pending: 1, max_waiting: 1, max_deliver: 1 }],
  ];
  await Promise.all(settings.map(async (setting, index) => {
    await provide(connection, `work${index}`, ...setting);
    await assertServes(connection, connection, `work${index}`);
  }));
});

brokerTest("a stream that has no room for a message says why", async (broker) => {
  const connection = await broker.connect();
  await provide(connection, "size", { max_msg_size: 1000 });
  await provide(connection, "bytes", { max_bytes: 1000 });
  await provide(connection, "sealed", {});
  const sealed: Partial<StreamConfig> = { sealed: true };
  await (await jetstreamManager(connection)).streams.update("millrace_sealed", sealed);
  for (const [name, cause] of Object.entries({ size: /size exceeds/, bytes: /maximum bytes/, sealed: /sealed/ })) {
    await assertFails((await remote(connection, name))(new Uint8Array(2000)), "unavailable", cause);
  }
});

brokerTest("a stream or consumer that could never serve is refused with its setting", async (broker) => {
  const connection = await broker.connect();
  const settings: Record<string, [Partial<StreamConfig>, Partial<ConsumerConfig>?]> = {
    ping: [{ subjects: ["millrace.ping.>"] }],
    deliver_subject: [{}, { deliver_subject: "pushed" }],
    headers_only: [{}, { headers_only: true }],
    filter_subject: [{}, { filter_subject: "millrace.filter_subject.request.one.*" }],
    max_expires: [{}, { max_expires: nanos(500) }],
  };
  for (const [name, setting] of Object.entries(settings)) {
    await provide(connection, name, ...setting);
    await assertFails(remote(connection, name), "unavailable", new RegExp(`must .*${name}`));
    await assertFails(serveRemote(connection, name, String), "unavailable", new RegExp(`must .*${name}`));
  }
});

brokerTest("a message that the consumer gives up at max_deliver is sent again", async (broker) => {
  const connection = await broker.connect();
  await provide(connection, "work", {}, { max_deliver: 1, ack_wait: nanos(500) });
  const answer = (await remote(connection, "work"))(1);
  const consumer = await jetstream(connection).consumers.get("millrace_work", "servers");
  assert(await consumer.next(), "The only delivery was not taken");
  await using _server = await serveRemote(connection, "work", String);
  assertEquals(await answer, "1");
});

brokerTest("servers keep within the broker's limits on pulls", async (broker) => {
  await assertServes(await broker.connect(), await broker.connect(), "work");
}, "jetstream { limits { max_request_batch: 3, max_ack_pending: 4 } }");

const ACCOUNTS = Object.entries({
  streams: "jetstream { max_streams: 1, max_ack_pending: 2 }",
  sized: "jetstream { max_bytes_required: true }",
  storage: "jetstream { max_file: 4096 }",
  payload: "jetstream: enabled, limits { max_payload: 4096 }",
  subscriptions: "jetstream: enabled, limits { max_subscriptions: 2 }",
  plain: "jetstream: disabled",
}).map(([name, limits]) => `${name} { ${limits}, users: [{ user: ${name}, password: test }] }`).join("\n");

brokerTest("an account's limits are kept or named", async (broker) => {
  const as = (user: string): Promise<NatsConnection> => broker.connect({ user, pass: "test" });
  const [streams, sized, storage, payload] = await Promise.all(["streams", "sized", "storage", "payload"].map(as));
  await assertServes(streams, streams, "work");
  await assertFails(remote(streams, "more"), "unavailable", /maximum number of streams/);
  await assertFails(remote(sized, "work"), "unavailable", /max bytes/);
  await assertFails((await remote(storage, "work"))(new Uint8Array(5000)), "unavailable", /resource limits exceeded/);
  await assertFails((await remote(payload, "work"))(new Uint8Array(5000)), "unsendable", /limit is 4096/);
  await assertFails(remote(await as("plain"), "work"), "unavailable", /not enabled/);

  const warned = warning(/cannot get messages/);
  await using _server = await serveRemote(await as("subscriptions"), "work", String);
  assertMatch(await warned, /maximum subscriptions exceeded/);
}, `jetstream {}\naccounts {\n${ACCOUNTS}\n}`);

/** The rows of the manual's table of permissions. */
function documented(end: string, operation: string): string[] {
  const manual = readFileSync(new URL("../../docs/nats.md", import.meta.url), "utf8");
  const rows = manual.matchAll(new RegExp(`^\\| (?:Both|${end}) +\\| ${operation} +\\|(.*)`, "gm"));
  return [...rows].flatMap(([, cell]) =>
    [...cell.matchAll(/`(.+?)`/g)].map(([, text]) => text.replace("NAME", "work"))
  );
}

function userOf(user: string, end: string, without?: string): object {
  const publish = documented(end, "Publish").filter((subject) => subject !== without);
  return { user, password: "test", permissions: { publish, subscribe: documented(end, "Subscribe") } };
}

const users = [userOf("caller", "Caller"), userOf("server", "Server"), userOf("noAck", "Server", "$JS.ACK.>")];
const DOCUMENTED = `jetstream {}\nauthorization ${JSON.stringify({ users }, null, 1)}`;

for (const first of ["caller", "server"]) {
  brokerTest(`the documented permissions are enough when the ${first} comes first`, async (broker) => {
    const [calling, serving] = await Promise.all(
      ["caller", "server"].map((user) => broker.connect({ user, pass: "test" })),
    );
    const denials: unknown[] = [];
    for (const connection of [calling, serving]) {
      (async () => {
        for await (const status of connection.status()) if (status.type === "error") denials.push(status.error);
      })();
    }
    if (first === "caller") await remote(calling, "work");
    const held = gate();
    const options = { concurrency: 1, lease: 2000 };
    await using _server = await serveRemote(serving, "work", (word) => pass(held).then(() => word), options);
    const body = await remote(calling, "work");
    const pings = calling.subscribe("millrace.work.ping", { max: 1 })[Symbol.asyncIterator]();
    const answer = body("long");
    await reaches(held.entered);
    const aborter = new AbortController();
    const withdrawn = assertRejects(() => body("withdrawn", { signal: aborter.signal }));
    await pings.next();
    aborter.abort();
    await queueHolds(calling, "work", 1).finally(() => open(held));
    await withdrawn;
    assertEquals(await answer, "long");
    await queueHolds(calling, "work", 0);
    assertEquals(denials, []);
  }, DOCUMENTED);
}

brokerTest("a server names a permission that it lacks", async (broker) => {
  const [calling, serving] = await Promise.all(
    ["caller", "noAck"].map((user) => broker.connect({ user, pass: "test" })),
  );
  const warned = warning(/lacks a permission/);
  await assertServes(serving, calling, "work");
  assertMatch(await warned, /Publish to "\$JS\.ACK\.millrace_work/);
}, DOCUMENTED);

brokerTest("noEcho connections work, shared or apart", async (broker) => {
  const [one, other] = await Promise.all([broker.connect({ noEcho: true }), broker.connect({ noEcho: true })]);
  await Promise.all([assertServes(one, one, "shared"), assertServes(one, other, "apart")]);
  await assertFails((await remote(one, "shared", { patience: 0 }))(1), "unavailable", /no server is listening/);
});

const IMPATIENT = "jetstream {}\nmax_payload: 1MB\nmax_pending: 1MB\nwrite_deadline: 1s";

brokerTest("a server that is dropped as a slow consumer still answers every message", async (broker) => {
  const body = await remote<Uint8Array, number>(await broker.connect(), "work");
  const answers = Promise.all(range(32).map((n) => body(new Uint8Array(500_000).fill(n))));
  await queueHolds(await broker.connect(), "work", 32);
  const options = { concurrency: 32, lease: 1000 };
  await using slow = await chokedConnection(broker, () => broker.logs(/Slow Consumer/));
  await using _server = await serveRemote(slow.connection, "work", (bytes: Uint8Array) => bytes[0], options);
  await broker.logs(/Slow Consumer/);
  assertEquals(await answers, range(32));
}, IMPATIENT);

const inflate = (n: number): Uint8Array => new Uint8Array(500_000).fill(n);

brokerTest("a caller that is dropped as a slow consumer still gets every result", async (broker) => {
  await using _server = await serveRemote(await broker.connect(), "work", inflate, { concurrency: 4 });
  await using slow = await chokedConnection(broker, () => broker.logs(/Slow Consumer/));
  const body = await remote<number, Uint8Array>(slow.connection, "work");
  const results = await Promise.all(range(48).map((n) => body(n)));
  await broker.logs(/Slow Consumer/);
  assertEquals(results.map((bytes) => bytes[0]), range(48));
}, "jetstream {}\nwrite_deadline: 1s");

brokerTest("a caller that can never hear its answer says why", async (broker) => {
  const connection = await broker.connect();
  await using _server = await serveRemote(connection, "work", inflate);
  await using slow = await chokedConnection(broker, () => Promise.reject(new Error("Dropped")));
  const crowded = await broker.connect();
  for (const n of range(3)) crowded.subscribe(`other.${n}`);
  await Promise.all([
    assertFails((await remote(slow.connection, "work"))(1), "abandoned", /connection dropped.* slow consumer/),
    assertFails((await remote(crowded, "work"))(1), "abandoned", /maximum subscriptions exceeded/),
  ]);
}, "jetstream {}\nmax_subscriptions: 4");

brokerTest("checks and renewals go on while the program's timers are fake", async (broker) => {
  const connection = await broker.connect();
  const unserved = await remote(connection, "idle", { patience: 0 });
  const body = await remote(connection, "work");
  const renewals = connection.subscribe("$JS.ACK.>", { max: 2 });
  const held = gate();
  await using _server = await serveRemote(await broker.connect(), "work", (word) => pass(held).then(() => word));
  const fakes = [mock.method(globalThis, "setTimeout", () => 0), mock.method(globalThis, "setInterval", () => 0)];
  try {
    const answer = body("long");
    await assertFails(unserved(1), "unavailable", /no server is listening/);
    for await (const renewal of renewals) assertEquals(renewal.string(), "+WPI");
    open(held);
    assertEquals(await answer, "long");
  } finally {
    for (const fake of fakes) fake.mock.restore();
  }
});
