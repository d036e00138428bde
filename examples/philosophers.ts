/**
 * The dining philosophers. A reserving join takes a hungry philosopher and both chopsticks at once, or nothing, so
 * nobody ever holds one chopstick while waiting for the other, and the table cannot deadlock.
 */

import {
  type BodyPorts,
  FunctionNode,
  Graph,
  isMain,
  JoinNode,
  makeEdge,
  MultifunctionNode,
  QueueNode,
  serial,
  threaded,
} from "@millrace/flow";

const NAMES = ["Hypatia", "Laozi", "Averroes", "Spinoza", "Arendt"];
const MEALS = 200;

interface Philosopher {
  name: string;
  meals: number;
}

interface Chopstick {
  uses: number;
}

type Place = [philosopher: Philosopher, left: Chopstick, right: Chopstick];

const eat = threaded(
  import.meta,
  ([{ name, meals }, left, right]: Place, ports: BodyPorts<[...Place, Philosopher]>) => {
    const [toThinking, toLeft, toRight, toDoor] = ports;
    toLeft.tryPut({ uses: left.uses + 1 });
    toRight.tryPut({ uses: right.uses + 1 });
    (meals + 1 < MEALS ? toThinking : toDoor).tryPut({ name, meals: meals + 1 });
  },
);

const think = threaded(import.meta, async (philosopher: Philosopher) => {
  await new Promise((resolve) => setTimeout(resolve, Math.random() * 2));
  return philosopher;
});

if (isMain) {
  await using g = new Graph();
  const chopsticks = NAMES.map(() => new QueueNode<Chopstick>(g));
  const door = new QueueNode<Philosopher>(g);

  NAMES.forEach((name, seat) => {
    const thinking = new FunctionNode(g, serial, think);
    const hungry = new QueueNode<Philosopher>(g);
    const pickUp = new JoinNode<Place>(g, { inputs: 3, policy: "reserving" });
    const eating = new MultifunctionNode(g, serial, eat, { outputs: 4 });
    const [left, right] = [chopsticks[seat], chopsticks[(seat + 1) % NAMES.length]];

    makeEdge(thinking, hungry);
    makeEdge(hungry, pickUp.inputPorts[0]);
    makeEdge(left, pickUp.inputPorts[1]);
    makeEdge(right, pickUp.inputPorts[2]);
    makeEdge(pickUp, eating);
    makeEdge(eating.outputPorts[0], thinking);
    makeEdge(eating.outputPorts[1], left);
    makeEdge(eating.outputPorts[2], right);
    makeEdge(eating.outputPorts[3], door);

    left.tryPut({ uses: 0 });
    thinking.tryPut({ name, meals: 0 });
  });

  for await (const { name, meals } of door) console.log(`${name} leaves after ${meals} meals`);
  console.log(`Uses of each chopstick: ${chopsticks.map((place) => place.tryGet()?.value.uses).join(", ")}`);
}
