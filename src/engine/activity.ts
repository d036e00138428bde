/** Propagating changes: marking nodes dirty, moving them in and out of ready queues, and alerting the owner. */

import { GRAPHS } from "../memory/areas.ts";
import { append } from "../memory/chain.ts";
import { assertLocked } from "../memory/lock.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { runsHere, schedule, unschedule } from "../scheduler/ready_queues.ts";
import { ownerWorker } from "../scheduler/worker.ts";
import { requestMaintenance } from "../scheduler/sleep.ts";
import { GraphRecord, Graphs, Node, Status } from "./records.ts";
import { forgetRoomBefore } from "./room.ts";

/** The queue of dirty nodes. Like the variables below, it is local to this thread and used only within a section. */
const dirty: Address[] = [];
let dirtyCount = 0;
let updated = 0;
const changedGraphs: Address[] = [];
let lastReadied: Address = 0;

onAttach(() => dirtyCount = updated = changedGraphs.length = 0);

/** Has the node updated before the section ends. */
export function markDirty(node: Address): void {
  assertLocked();
  forgetRoomBefore(node);
  if (Node.isDirty[node] === 1) return;
  Node.isDirty[node] = 1;
  dirty[dirtyCount++] = node;
}

/** Removes and returns the next dirty node, or 0. */
export function takeDirty(): Address {
  if (updated === dirtyCount) return updated = dirtyCount = 0;
  const node = dirty[updated++];
  Node.isDirty[node] = 0;
  return node;
}

export function setStatus(node: Address, status: Status): void {
  assertLocked();
  const was = Node.status[node];
  if (was === status) return;
  const graph = Node.graph[node];
  Node.status[node] = status;
  if (was === Status.ready) unschedule(node);
  if (was === Status.stalled) GraphRecord.stalled[graph]--;
  if (status === Status.stalled) GraphRecord.stalled[graph]++;
  if (status === Status.ready) {
    schedule(node);
    if (runsHere(node)) lastReadied = node;
  }
  addActivity(graph, status === Status.ready ? 1 : was === Status.ready ? -1 : 0);
}

/**
 * Empties this thread's LIFO slot, and returns what it held: the last node that the thread made ready and can run
 * itself, or 0. The address is valid only within the section that stored it.
 */
export function takeReadied(): Address {
  const node = lastReadied;
  lastReadied = 0;
  return node;
}

/** Adds `change` to the graph's count of active work. Pass 0 when only its stalls or reservations have changed. */
export function addActivity(graph: Address, change: number): void {
  assertLocked();
  GraphRecord.active[graph] += change;
  if (needsAlert(graph) && changedGraphs.at(-1) !== graph) changedGraphs.push(graph);
}

/** Alerts the owner to graphs that became busy or idle. Called at the end of a section, to ignore brief dips to 0. */
export function publishActivity(): void {
  while (changedGraphs.length > 0) {
    const graph = changedGraphs.pop()!;
    if (needsAlert(graph)) alert(graph);
  }
}

/** Asks the owner to look at the graph's activity, notices and calls. */
export function alert(graph: Address): void {
  assertLocked();
  if (GraphRecord.alerted[graph] === 1) return;
  GraphRecord.alerted[graph] = 1;
  append(GRAPHS + Graphs.alerts, graph + GraphRecord.alert);
  requestMaintenance(ownerWorker());
}

/** Whether the graph is idle, or the owner thinks so, and the owner has not been alerted yet. */
function needsAlert(graph: Address): boolean {
  return GraphRecord.alerted[graph] === 0 && (GraphRecord.active[graph] === 0 || GraphRecord.seenActive[graph] === 0);
}
