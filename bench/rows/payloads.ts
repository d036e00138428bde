/** Messages that must be copied, through one threaded node and back, against the worker pools. */
import { FunctionNode, makeEdge, serial, unlimited } from "@millrace/flow";
import * as bodies from "../bodies/payloads.ts";
import { streamSide } from "../harness/flow_side.ts";
import type { Row, Side, Stream } from "../harness/row.ts";
import { poolNames, poolStreamSide } from "../peers/pools.ts";
import type { Order } from "../workloads.ts";

interface Payload<T> {
  /** The name of the function in workloads.ts, and our body for it. */
  readonly task: "pay" | "stamp";
  readonly body: (message: T) => T;
  /** How many different messages take turns. */
  readonly variants: number;
  make(variant: number): T;
  digest(result: T): number;
}

const mebibyte = 1 << 20;

const orders: Payload<Order> = {
  task: "pay",
  body: bodies.pay,
  variants: 1024,
  make: (id) => ({ id, price: id + 0.25, paid: false, customer: `customer-${id}`, items: [id, 2, 3, 4] }),
  digest: (order) => order.id + order.price + Number(order.paid) + order.customer.length + order.items[0],
};

function digestBytes(bytes: Uint8Array): number {
  return bytes.length + bytes[0] + bytes[bytes.length >> 1];
}

function sharedViews(length: number): Payload<Uint8Array> {
  return {
    task: "stamp",
    body: bodies.stamp,
    variants: 4,
    make: (variant) => new Uint8Array(new SharedArrayBuffer(length)).fill(variant + 1, 1),
    digest: digestBytes,
  };
}

function stream<T>({ body, variants, make, digest }: Payload<T>, count: number): Stream<T> {
  return {
    count,
    load: () => {
      const messages = Array.from({ length: variants }, (_, variant) => make(variant));
      const digests = messages.map((_, variant) => digest(body(make(variant))));
      return { message: (index) => messages[index % variants], expected: (index) => digests[index % variants] };
    },
  };
}

function ours<T>(payload: Payload<T>, count: number, name?: string): Side {
  return streamSide(stream(payload, count), (g, tally) => {
    const stage = new FunctionNode<T, T>(g, unlimited, payload.body);
    makeEdge(stage, new FunctionNode(g, serial, (result: T) => tally.add(payload.digest(result))));
    return stage;
  }, { name });
}

function pools<T>(payload: Payload<T>, count: number): Side[] {
  return poolNames.map((name) =>
    poolStreamSide(
      name,
      stream(payload, count),
      (pool, message) => pool.call(payload.task, message).then(payload.digest),
    )
  );
}

export const rows: readonly Row[] = [
  {
    name: "payload-object",
    work: "A five-field object with a short string and array, through one threaded node and back",
    ours: ours(orders, 100_000),
    peers: pools(orders, 3_000),
    targets: [{ speed: 40 }],
  },
  {
    name: "payload-shared-view",
    work: "A view of shared memory costs the same at any size, give or take a fifth for noise",
    ours: ours(sharedViews(16 * mebibyte), 20_000, "16 MiB"),
    peers: [ours(sharedViews(1024), 20_000, "1 KiB")],
    targets: [{ cost: 1.2 }],
  },
];
