/** A thread's tie to one node, for which it holds something that costs time to put away. It belongs to the thread. */

import { Node, Status } from "../engine/records.ts";
import type { Address } from "../memory/struct.ts";
import { nextTask, runsHere } from "../scheduler/ready_queues.ts";
import { Task } from "../scheduler/tasks.ts";

export interface Affinity {
  readonly view: { readonly node: Address; readonly closed: boolean };
  /** Until then, the thread takes the node's work before any other that is no more urgent. */
  readonly until: number;
  /** Called before the thread executes another node's job. It must end the affinity. */
  leave(): void;
}

let affinity: Affinity | undefined;

export function setAffinity(next: Affinity | undefined): void {
  affinity = next;
}

/** The node that this thread should stay with just now, or 0. In a section. */
export function preferredNode(time: number): Address {
  if (affinity === undefined || time >= affinity.until || affinity.view.closed) return 0;
  const { node } = affinity.view;
  const next = nextTask();
  const isReady = Node.status[node] === Status.ready && next !== 0 && runsHere(node);
  return isReady && Task.priority[next] <= Task.priority[node] ? node : 0;
}

export function beforeJobOf(node: Address): void {
  if (affinity !== undefined && affinity.view.node !== node) affinity.leave();
}
