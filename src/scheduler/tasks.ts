/** What lanes are made of. Under the lock. */

import { Chain, Link } from "../memory/chain.ts";
import { type Address, struct } from "../memory/struct.ts";

/**
 * The head of anything that can be scheduled. `home` is the seat that must run it, or `ANY_THREAD`, and `lines` are the
 * `Lines` of the tasks that it takes turns with.
 */
export const Task = struct({ link: Link, priority: "int", home: "int", graphQueues: "int" });

export const ANY_THREAD: Address = 0;

/** Ready tasks, most urgent first. It stands in its lane as one task, with the priority of its first. */
export const GraphQueue = struct({ task: Task, tasks: Chain });

/** A graph has these, so that it gets one turn in a round, however many of its nodes are ready. */
export const GraphQueues = struct({ pool: GraphQueue, owner: GraphQueue });
