/**
 * A kernel's state on a pool thread, such as a fold's accumulator.
 *
 * The thread holds it from piece to piece, so that it is not copied for each. But a job must not wait for another's
 * body, or be lost with it. So before the thread turns to other work it saves the state in the group's record, where
 * any thread can take it over. A thread therefore holds the state of one group at most.
 */

import { setAffinity } from "../body/affinity.ts";
import type { NodeView } from "../body/context.ts";
import { atMaintenance } from "../body/maintenance.ts";
import { enterWith, leave, section } from "../body/section.ts";
import { Body } from "../engine/body_node/record.ts";
import { Job, jobsOf } from "../engine/jobs.ts";
import { encodeThrown } from "../memory/codec/mod.ts";
import { enterLibrary, leaveLibrary } from "../memory/guard.ts";
import { Share } from "../memory/heap.ts";
import { locked } from "../memory/lock.ts";
import { freeMessage } from "../memory/message.ts";
import { pop, push, Queue } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import { prepare, read } from "../memory/values.ts";
import { now } from "../runtime/host.ts";
import { asyncWorkOf, isRetiring, thisWorker, Worker } from "../scheduler/worker.ts";
import { Outcome } from "./kernel.ts";
import { failGroup, Group, toggleHolder, wantsStates } from "./protocol.ts";

/**
 * A thread stays with a group for this many times as long as saving took, up to `mostMs`, so that it seldom has to
 * save.
 */
const STAY = { factor: 8, mostMs: 100 };

/** It belongs to the thread. */
let held: { readonly view: NodeView; readonly states: unknown[] } | undefined;

/** How long work on a group should go on before its state is saved again. Also read without the lock, as a hint. */
export function stayMs(node: Address): number {
  return Math.min(STAY.mostMs, STAY.factor * Group.saveMs[wide(node)]);
}

/** Keeps `states` on this thread after a piece. Not under the lock, like the rest. */
export function holdStates(view: NodeView, states: unknown[]): void {
  if (held?.view !== view) {
    putAway();
    held = { view, states };
    section(() => {
      Worker.pins[thisWorker]++;
      if (!view.closed) toggleHolder(view.node, thisWorker);
    });
    setAffinity({ view, until: now() + stayMs(view.node), leave: putAway });
    atMaintenance(saveIfWanted);
  }
  // Another node's async body could take hold of the thread at any moment.
  if (asyncWorkOf(thisWorker) > 0 && locked(() => hasOtherJobs(view.node))) putAway();
}

export function takeSavedState({ node }: NodeView): { value: unknown } | undefined {
  if (Queue.size[node + Group.states] === 0) return undefined;
  // The thread must not be stopped while the message is in no record.
  enterLibrary();
  const message = locked(() => pop(node + Group.states));
  try {
    return message === 0 ? undefined : { value: read(message) };
  } finally {
    if (message !== 0) locked(() => freeMessage(message));
    leaveLibrary();
  }
}

function hasOtherJobs(node: Address): boolean {
  return Worker.holds[thisWorker] > 0 || jobsOf(thisWorker).some((job) => Job.node[job] !== node);
}

function saveIfWanted(): void {
  const view = held?.view;
  if (view === undefined) return;
  if (section(() => view.closed || isRetiring(thisWorker) || wantsStates(view.node))) putAway();
  else atMaintenance(saveIfWanted);
}

function putAway(): void {
  if (held === undefined) return;
  const { view, states } = held;
  const { node } = view;
  const startedAt = now();
  const isWanted = (): boolean => !view.closed && Body.isStopped[node] === 0;
  held = undefined;
  setAffinity(undefined);
  try {
    for (const value of section(isWanted) ? states.splice(0) : []) {
      const message = enterWith(value, prepare(value, true), Share.dueResult);
      if (isWanted()) push(node + Group.states, message);
      else freeMessage(message);
      leave();
    }
  } catch (error) {
    const message = enterWith(error, encodeThrown(error), Share.engine);
    if (isWanted()) failGroup(node, message, Outcome.threw);
    else freeMessage(message);
    leave();
  }
  section(() => {
    Worker.pins[thisWorker]--;
    if (view.closed) return;
    Group.saveMs[wide(node)] = now() - startedAt;
    toggleHolder(node, thisWorker);
  });
}
