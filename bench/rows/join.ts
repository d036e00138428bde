/** Fan-out and fan-in, against the same graph on native oneTBB. */
import { BroadcastNode, FunctionNode, JoinNode, makeEdge, serial, unlimited } from "@millrace/flow";
import * as bodies from "../bodies/numbers.ts";
import { streamSide } from "../harness/flow_side.ts";
import { numbers } from "../harness/numbers.ts";
import type { Row } from "../harness/row.ts";
import { oneTbbSide } from "../peers/onetbb.ts";
import { addOne, double } from "../workloads.ts";

const stream = numbers(200_000, (n) => addOne(n) + double(n));

export const rows: readonly Row[] = [{
  name: "broadcast-join",
  work: "Broadcast, two threaded stages, queueing join, serial sink",
  ours: streamSide(stream, (g, tally) => {
    const fork = new BroadcastNode<number>(g);
    const left = new FunctionNode(g, unlimited, bodies.addOne);
    const right = new FunctionNode(g, unlimited, bodies.double);
    const join = new JoinNode<[number, number]>(g, { inputs: 2, policy: "queueing" });
    makeEdge(fork, left);
    makeEdge(fork, right);
    makeEdge(left, join.inputPorts[0]);
    makeEdge(right, join.inputPorts[1]);
    makeEdge(join, new FunctionNode(g, serial, (pair: [number, number]) => tally.add(pair[0] + pair[1])));
    return fork;
  }),
  peers: [oneTbbSide("broadcast-join", stream)],
  targets: [{ speed: 1 }],
}];
