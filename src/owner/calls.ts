/** The owner's side of `Graph.call`: the promises, and the decision that a call is over. */

import { contexts } from "../body/async_contexts.ts";
import { NodeError } from "../body/errors.ts";
import { purgeTagged } from "../engine/contents.ts";
import { discardAll, failCall } from "../engine/lineage.ts";
import { Call, CallTag, GraphRecord } from "../engine/records.ts";
import { BATCH_BYTES } from "../engine/sizing.ts";
import { append, Chain, members, unlink } from "../memory/chain.ts";
import { allocate, free } from "../memory/heap.ts";
import { bytesIn } from "../memory/message.ts";
import { pop, Queue } from "../memory/queue.ts";
import type { Address } from "../memory/struct.ts";
import type { AsyncContext } from "../runtime/async_context.ts";
import type { Vertex } from "./vertex.ts";

export interface Caller {
  resolve(results: unknown[]): void;
  reject(error: unknown): void;
  /** Set if the owner failed the call, rather than a node. */
  failure?: { readonly error: unknown };
}

/** A call that has ended. Whoever receives this must free its results and its notice. */
export interface Ending {
  readonly caller: Caller;
  readonly results: readonly Address[];
  readonly failed: boolean;
  /** The notice of its failure if a node failed it, or 0. */
  readonly notice: Address;
}

/** One graph's open calls. Owner only. Methods run in a section, except `drain`, and `open` if `hasSpare`. */
export class Calls {
  readonly #graph: Address;
  readonly #vertices: ReadonlyMap<Address, Vertex>;
  readonly #callers = new Map<Address, Caller>();

  constructor(graph: Address, vertices: ReadonlyMap<Address, Vertex>) {
    this.#graph = graph;
    this.#vertices = vertices;
  }

  get size(): number {
    return this.#callers.size;
  }

  get hasSpare(): boolean {
    return Chain.size[this.#graph + GraphRecord.spareCalls] > 0;
  }

  /**
   * Returns a call record for `caller`. Reusing a spare needs no lock: only the owner touches the spares, and other
   * threads learn of the call only through its first message.
   */
  open(exit: Address, caller: Caller, context: AsyncContext | undefined): Address {
    const spares = this.#graph + GraphRecord.spareCalls;
    let call = Chain.tail[spares];
    if (call === 0) call = allocate(Call.words);
    else unlink(spares, call);
    Call.graph[call] = this.#graph;
    Call.exit[call] = exit;
    this.#callers.set(call, caller);
    if (context) contexts.set(call, context);
    return call;
  }

  isOpen(call: Address, caller: Caller): boolean {
    return this.#callers.get(call) === caller;
  }

  /** Fails a call, unless it is over or has failed already. */
  abort(call: Address, caller: Caller, error: unknown): void {
    if (!this.isOpen(call, caller) || Call.failed[call] === 1) return;
    caller.failure = { error };
    failCall(call);
  }

  /**
   * Handles the calls that the engine has reported, and returns those that have ended. A failed call's queued messages
   * are discarded before its caller is told. Stops after `BATCH_BYTES` of results, so that large results are decoded,
   * used and garbage-collected one after another.
   */
  review(): Ending[] {
    const reports = this.#graph + GraphRecord.reports;
    const endings: Ending[] = [];
    for (let link = Chain.head[reports], bytes = 0; link !== 0 && bytes < BATCH_BYTES; link = Chain.head[reports]) {
      const call = link - Call.report;
      bytes += bytesIn(Queue.head[call + Call.results]);
      if (Call.parked[call] > 0) this.#reviewParked(call);
      if (Call.failed[call] === 1 && this.#callers.has(call)) this.#purge(call);
      unlink(reports, link);
      Call.reported[call] = 0;
      const caller = this.#callers.get(call);
      if (caller && (Call.failed[call] === 1 || Call.live[call] === 0)) endings.push(this.#end(call, caller));
      if (Call.live[call] === 0) this.#recycle(call);
    }
    return endings;
  }

  /** Frees every record, once the graph holds no messages. */
  dispose(): void {
    for (const call of [GraphRecord.calls, GraphRecord.spareCalls].flatMap((chain) => members(this.#graph + chain))) {
      contexts.delete(call);
      free(call);
    }
  }

  /** Forgets every caller, without touching shared memory. */
  drain(): Caller[] {
    const callers = [...this.#callers.values()];
    this.#callers.clear();
    return callers;
  }

  /** Discards a failed call's queued messages, whether they are in a node's inbox or outbox or in its hooks. */
  #purge(call: Address): void {
    for (const callTag of members(call + Call.tags)) {
      if (!purgeTagged(callTag)) this.#vertices.get(CallTag.node[callTag])?.hooks.purge?.(CallTag.message[callTag]);
    }
  }

  /**
   * If the call has failed, or all its messages wait in joins and so can never be matched, evicts them from the joins.
   * In the second case, also fails the call.
   */
  #reviewParked(call: Address): void {
    if (Call.failed[call] === 0 && Call.live[call] > Call.parked[call]) return;
    const [join] = [...this.#vertices.values()].filter(({ protocol, address, hooks }) =>
      protocol.evict?.(address, call) ?? hooks.evict?.(call)
    );
    if (Call.failed[call] === 1) return;
    const cause = new Error("The call has nothing left but messages that wait in this join for partners");
    this.abort(call, this.#callers.get(call)!, new NodeError(join.name, cause));
  }

  #end(call: Address, caller: Caller): Ending {
    this.#callers.delete(call);
    if (Call.failed[call] === 1) discardAll(call + Call.results);
    const results: Address[] = [];
    for (let result = pop(call + Call.results); result !== 0; result = pop(call + Call.results)) results.push(result);
    const notice = Call.failure[call];
    Call.failure[call] = 0;
    return { caller, results, failed: Call.failed[call] === 1, notice };
  }

  /** Makes the record a spare. The new `generation` tells anyone who kept its address that the call has ended. */
  #recycle(call: Address): void {
    contexts.delete(call);
    Call.generation[call]++;
    Call.failed[call] = 0;
    unlink(this.#graph + GraphRecord.calls, call);
    append(this.#graph + GraphRecord.spareCalls, call);
  }
}
