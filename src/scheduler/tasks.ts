/** The records that ready queues are made of. Any thread, under the lock. */

import { Chain, Link } from "../memory/chain.ts";
import { type Address, struct } from "../memory/struct.ts";

/** The first fields of anything that can be scheduled. */
export const Task = struct({
  link: Link,
  priority: "int",
  /** The worker that must run the task, or `ANY_THREAD`. */
  home: "int",
  /** The `GraphQueues` of the task's graph. */
  graphQueues: "int",
  /** 0, unless the owner executes the task too. Then it is how many threads may do so at once, the owner included. */
  teamSize: "int",
});

export const ANY_THREAD: Address = 0;

/** Ready tasks, most urgent first. A ready queue holds it as one task, with the priority of its first. */
export const GraphQueue = struct({ task: Task, tasks: Chain });

/** A graph's two queues. They give it one turn in each round, however many of its nodes are ready. */
export const GraphQueues = struct({ pool: GraphQueue, owner: GraphQueue });
