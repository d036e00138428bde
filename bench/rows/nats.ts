/** Whether a second machine pays. Processes on loopback stand in for the machines. */
import { FunctionNode, makeEdge } from "@millrace/flow";
import { remote } from "@millrace/flow/nats";
import { currentRuntime } from "../../scripts/runtimes.ts";
import { Broker, findBroker } from "../../tests/nats/processes.ts";
import { stepsFor } from "../harness/calibration.ts";
import { numberSink, streamTrial } from "../harness/flow_side.ts";
import { type Row, type Side, type Stream, type Trial, Unavailable } from "../harness/row.ts";
import { churn } from "../workloads.ts";

const jobs: Stream<number> = {
  count: 200,
  load: () => {
    const sizes = [0, 1].map((extra) => stepsFor(10_000) + extra);
    const results = sizes.map(churn);
    return { message: (index) => sizes[index & 1], expected: (index) => results[index & 1] };
  },
};

function servers(name: string, count: number): Side {
  return {
    name,
    operations: jobs.count,
    async open(): Promise<Trial> {
      if (findBroker() === undefined) throw new Unavailable("nats-server is not installed");
      const broker = await Broker.start();
      for (let started = 0; started < count; started++) await broker.serve(currentRuntime, "churn", "churn");
      const body = await remote<number, number>(await broker.connect(), "churn");
      const trial = streamTrial(jobs, (g, tally) => {
        const stage = new FunctionNode(g, 16, body);
        makeEdge(stage, numberSink(g, tally));
        return stage;
      });
      return { ...trial, close: () => broker[Symbol.asyncDispose]() };
    },
  };
}

export const rows: readonly Row[] = [{
  name: "nats-two-servers",
  work: "CPU-bound bodies of 10 ms on two single-thread servers, through a broker. CPU time is the caller's alone",
  ours: servers("two servers", 2),
  peers: [servers("one server", 1)],
  targets: [{ speed: 1.7 }],
  // The client's code takes some hundreds of messages to warm up.
  warmups: 4,
}];
