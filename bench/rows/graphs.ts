/** The cost of a message, against the same graph on native oneTBB. */
import { FunctionNode, makeEdge, QueueNode, serial, unlimited } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { numberSink, streamSide } from "../harness/flow_side.ts";
import { numbers, threeStages } from "../harness/numbers.ts";
import type { Row } from "../harness/row.ts";
import { oneTbbSide } from "../peers/onetbb.ts";
import { addOne } from "../workloads.ts";

const chained = numbers(200_000);
const queued = numbers(200_000, addOne);

export const rows: readonly Row[] = [
  {
    name: "numbers-unlimited",
    work: "Numbers through three unlimited threaded nodes into a serial sink",
    ours: streamSide(chained, threeStages(unlimited)),
    peers: [oneTbbSide("numbers-unlimited", chained)],
    targets: [{ speed: 0.5 }, { speed: 2 }],
  },
  {
    name: "numbers-lightweight",
    work: "Numbers through three lightweight threaded nodes into a serial sink",
    ours: streamSide(chained, threeStages(unlimited, { policy: "lightweight" })),
    peers: [oneTbbSide("numbers-lightweight", chained)],
    targets: [{ speed: 1.5 }],
  },
  {
    name: "queue-rejecting",
    work: "A queue into a serial rejecting threaded node, then a serial sink",
    ours: streamSide(queued, (g, tally) => {
      const queue = new QueueNode<number>(g);
      const stage = new FunctionNode(g, serial, bodies.addOne, { policy: "rejecting" });
      makeEdge(queue, stage);
      makeEdge(stage, numberSink(g, tally));
      return queue;
    }),
    peers: [oneTbbSide("queue-rejecting", queued)],
    targets: [{ speed: 1 }],
  },
];
