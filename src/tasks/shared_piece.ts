/** Executing a piece that was claimed from a group's node. Any thread, outside the lock. */

import { countBytes } from "../body/batch.ts";
import type { Scope } from "../body/call_context.ts";
import { isOwnerLate } from "../body/clock.ts";
import type { Attempt, NodeView } from "../body/context.ts";
import { atMaintenance } from "../body/maintenance.ts";
import { enterWith, leave, section } from "../body/section.ts";
import { Body } from "../engine/body_node/record.ts";
import { Job } from "../engine/jobs.ts";
import { GraphRecord, Node } from "../engine/records.ts";
import { POOL } from "../memory/areas.ts";
import { Share } from "../memory/heap.ts";
import { freeMessage, Message } from "../memory/message.ts";
import { Queue } from "../memory/queue.ts";
import { type Address, wide } from "../memory/struct.ts";
import { prepare } from "../memory/values.ts";
import { MAX_INT32 } from "../runtime/describe.ts";
import { nextTurn } from "../runtime/host.ts";
import { isMain } from "../runtime/threads.ts";
import { othersWaitingFor, runsOnOwner } from "../scheduler/ready_queues.ts";
import { nextSlice } from "../scheduler/time_slice.ts";
import { Pool, thisWorker } from "../scheduler/worker.ts";
import { holdStates, takeSavedState } from "./held_state.ts";
import { type Kernel, kernelKinds, Outcome, type Piece, type PieceEnd } from "./kernel.ts";
import { addResult, addUnits, Group, mayEmit, stopGroup } from "./protocol.ts";
import { nextClaim } from "./sizing.ts";

/** The `data` of a group's node. */
export interface KernelSpec {
  /** An index into `kernelKinds`. */
  readonly kind: number;
  readonly data: unknown;
}

/** How a group's node calls its body. The node's `state` is this thread's kernel. */
export function executePiece(_: unknown, input: unknown, attempt: Attempt): unknown {
  const { view } = attempt;
  const { kind, data } = view.data as KernelSpec;
  const kernel = (view.state ??= kernelKinds[kind](view.bodies, data as never, view.threaded)) as Kernel;
  return kernel.execute(new SharedPiece(attempt, input, kernel));
}

class SharedPiece implements Piece, Scope {
  readonly from: number;
  readonly size: number;
  readonly input: unknown;
  readonly scope: Scope = this;
  readonly stops: Int32Array = isMain ? Pool.ownerMustLook : Job.isPreempted;
  readonly stopIndex: number;
  readonly #attempt: Attempt;
  readonly #view: NodeView;
  readonly #job: Address;
  readonly #kernel: Kernel;
  #lastClaim = 0;

  constructor(attempt: Attempt, input: unknown, kernel: Kernel) {
    const { job, view } = attempt;
    this.from = Message.number[wide(Job.input[job])];
    this.size = Job.units[job];
    this.input = input;
    this.stopIndex = isMain ? POOL : job;
    this.#attempt = attempt;
    this.#view = view;
    this.#job = job;
    this.#kernel = kernel;
  }

  get signal(): AbortSignal {
    return this.#attempt.signal;
  }

  cancelCall(): void {
    const view = this.#view;
    if (!view.closed) section(() => view.closed || stopGroup(view.node));
  }

  claim(most: number = Infinity): number {
    const isFirst = this.#lastClaim === 0;
    const wanted = this.#lastClaim = Math.min(most, nextClaim(this.#lastClaim, this.size));
    // The count goes below 0 by what is claimed in vain.
    return isFirst ? 1 : Math.max(0, Math.min(wanted, Atomics.sub(Job.unclaimed, this.#job, wanted)));
  }

  mustYield(): boolean {
    return Job.isPreempted[this.#job] === 1 || this.#view.closed ||
      (isMain && isOwnerLate(this.#view.deadline));
  }

  isContended(): boolean {
    if (isMain) return isOwnerLate(this.#view.deadline);
    return Job.isPreempted[this.#job] === 1 && othersWaitingFor(thisWorker, this.#view.node) > 0;
  }

  isCancelled(): boolean {
    const { closed, node, graph } = this.#view;
    return closed || Body.isStopped[node] === 1 || GraphRecord.cancelled[graph] === 1;
  }

  resumed(): void {
    if (!this.#view.closed) Job.resumptions[this.#job]++;
  }

  finish(units: number, ending?: PieceEnd): void {
    if (this.#view.closed) return;
    Job.units[this.#job] = units;
    if (ending === undefined) return;
    Job.isLast[this.#job] = +ending.isLast;
    Job.leastUnits[this.#job] = ending.leastUnits;
    Job.bodyMs[wide(this.#job)] = ending.bodyMs ?? 0;
    if (!this.#view.threaded) countBytes(this.#job, ending.bytes);
    const { states } = this.#kernel;
    if (!isMain && states !== undefined && states.length > 0) holdStates(this.#view, states);
  }

  emit(value: object, bytes: number): Promise<void> | undefined {
    const { node } = this.#view;
    this.#send(value, (message) => {
      Message.number[wide(message)] = this.from;
      addResult(node, message, Outcome.partial, Math.min(bytes, MAX_INT32));
    });
    // A kernel in the middle of a unit cannot hand it back, so it gives way by waiting.
    const turn = this.isContended() ? (isMain ? nextSlice() : nextTurn()) : undefined;
    return turn ? turn.then(() => this.#awaitRoom()) : this.#awaitRoom();
  }

  add(input: unknown, from: number, units: number): void {
    const { node } = this.#view;
    this.#send(input, (message) => addUnits(node, message, from, units));
  }

  isGroupShort(): boolean {
    return Queue.size[this.#view.node + Node.inbox] === 0 && !runsOnOwner(this.#view.node);
  }

  takeState(): { value: unknown } | undefined {
    return this.isCancelled() ? undefined : takeSavedState(this.#view);
  }

  /** Stores `value`, and calls `use` with its message in a section, unless nobody wants it any more. */
  #send(value: unknown, use: (message: Address) => void): void {
    if (this.isCancelled()) return;
    const message = enterWith(value, prepare(value, this.#view.threaded), Share.result);
    if (this.isCancelled() || this.#attempt.isAbandoned) freeMessage(message);
    else use(message);
    leave();
  }

  /** The caller requests maintenance when it has made room, and so does a cancellation. */
  #awaitRoom(): Promise<void> | undefined {
    const { node } = this.#view;
    const mustWait = !this.isCancelled() && section(() => {
      if (this.isCancelled() || mayEmit(node, this.from)) return false;
      Group.hasPaused[node] = 1;
      return true;
    });
    return mustWait ? new Promise<void>(atMaintenance).then(() => this.#awaitRoom()) : undefined;
  }
}
