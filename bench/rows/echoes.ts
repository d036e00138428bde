/** Real payloads, through one threaded node that returns its input, against piscina. */
import { deepStrictEqual } from "node:assert";
import { FunctionNode, Graph, unlimited } from "@millrace/flow";
import * as bodies from "../bodies/payloads.ts";
import { flowSide } from "../harness/flow_side.ts";
import type { Row, Trial } from "../harness/row.ts";
import { poolSide } from "../peers/pools.ts";

const IN_FLIGHT = 16;

interface Payload {
  readonly work: string;
  readonly trips: number;
  make(): unknown;
}

const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index));
/** As data that was read from somewhere is: its strings are flat. */
const parsed = <T>(value: T): T => JSON.parse(JSON.stringify(value));

const payloads: Record<string, Payload> = {
  records: {
    work: "1,000 records of six fields",
    trips: 192,
    make: () =>
      parsed(
        times(
          1000,
          (id) => ({
            id,
            name: `user${id}`,
            email: `user${id}@example.com`,
            score: id * 1.5,
            active: id % 2 === 0,
            role: "reader",
          }),
        ),
      ),
  },
  floats: { work: "An array of 100,000 floats", trips: 96, make: () => times(100_000, (n) => n + 0.5) },
  // Not views, with which piscina stalls on Deno.
  "1m": { work: "1 MiB of bytes", trips: 96, make: () => new Uint8Array(2 ** 20).fill(7).buffer },
};

function roundTrips({ trips, make }: Payload, send: (message: unknown) => PromiseLike<unknown>): Trial {
  const message = make();
  let answers: unknown[] = [];
  return {
    async run(): Promise<void> {
      answers = await Promise.all(times(IN_FLIGHT, async () => {
        for (let trip = 1; trip < trips / IN_FLIGHT; trip++) await send(message);
        return await send(message);
      }));
    },
    check: () => deepStrictEqual(answers, times(IN_FLIGHT, () => message)),
  };
}

export const rows: readonly Row[] = Object.entries(payloads).map(([name, payload]): Row => ({
  name: `echo-${name}`,
  work: `${payload.work}, there and back, ${IN_FLIGHT} at a time`,
  ours: flowSide({ operations: payload.trips }, () => {
    const g = new Graph();
    const stage = new FunctionNode(g, unlimited, bodies.echo);
    return roundTrips(payload, async (message) => (await g.call(stage, message, stage))[0]);
  }),
  peers: [poolSide("piscina", payload.trips, (pool) => roundTrips(payload, (message) => pool.call("echo", message)))],
  targets: [],
}));
