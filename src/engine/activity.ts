/** Who must look at a change: the node, in its next step; a thread, through a lane; or the owner. */

import { GRAPHS } from "../memory/areas.ts";
import { append } from "../memory/chain.ts";
import { assertLocked } from "../memory/lock.ts";
import { type Address, onAttach } from "../memory/struct.ts";
import { runsHere, schedule, unschedule } from "../scheduler/ready_queues.ts";
import { ownerWorker } from "../scheduler/worker.ts";
import { requestMaintenance } from "../scheduler/sleep.ts";
import { GraphRecord, Graphs, Node, Status } from "./records.ts";
import { forgetRoomBefore } from "./room.ts";

/** These belong to the thread, and are empty outside a section. */
const dirty: Address[] = [];
let dirtyCount = 0;
let updated = 0;
const changedGraphs: Address[] = [];
let lastReadied: Address = 0;

onAttach(() => dirtyCount = updated = changedGraphs.length = 0);

/** Has the node take a step before the section ends. */
export function markDirty(node: Address): void {
  assertLocked();
  forgetRoomBefore(node);
  if (Node.isDirty[node] === 1) return;
  Node.isDirty[node] = 1;
  dirty[dirtyCount++] = node;
}

/** The next node that is due a step, or 0. */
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

/** The node that this thread last made ready for itself, since it last asked. Good only within one section. */
export function takeReadied(): Address {
  const node = lastReadied;
  lastReadied = 0;
  return node;
}

/** Counts work in or out. With 0, says that the graph's stalls or reservations have changed. */
export function addActivity(graph: Address, change: number): void {
  assertLocked();
  GraphRecord.active[graph] += change;
  if (isNews(graph) && changedGraphs.at(-1) !== graph) changedGraphs.push(graph);
}

/** Tells the owner of graphs that started or stopped. It waits for the section's end, to pass over brief dips to 0. */
export function publishActivity(): void {
  while (changedGraphs.length > 0) {
    const graph = changedGraphs.pop()!;
    if (isNews(graph)) alert(graph);
  }
}

/** Has the owner attend to the graph. */
export function alert(graph: Address): void {
  assertLocked();
  if (GraphRecord.alerted[graph] === 1) return;
  GraphRecord.alerted[graph] = 1;
  append(GRAPHS + Graphs.alerts, graph + GraphRecord.alert);
  requestMaintenance(ownerWorker());
}

function isNews(graph: Address): boolean {
  return GraphRecord.alerted[graph] === 0 && (GraphRecord.active[graph] === 0 || GraphRecord.seenActive[graph] === 0);
}
