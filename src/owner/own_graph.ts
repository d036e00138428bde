/**
 * What `run`, flows and algorithms share: their options and checks, and the nodes and graphs that they make for
 * themselves.
 */

import { NodeError } from "../body/errors.ts";
import { Job, Progress } from "../engine/jobs.ts";
import { Chain, members } from "../memory/chain.ts";
import { encode, isShared } from "../memory/codec/mod.ts";
import { ignorePoison, locked } from "../memory/lock.ts";
import { isImporting } from "../modules/imports.ts";
import { checkBoolean, checkFunction, checkSignal } from "../runtime/describe.ts";
import { checkOptions } from "../runtime/options.ts";
import { isMain } from "../runtime/threads.ts";
import { ownerOnlyError, thisWorker, Worker } from "../scheduler/worker.ts";
import type { GraphCore } from "./core.ts";
import { closeGraph } from "./lifecycle.ts";
import { PipeNode } from "./node.ts";
import type { Vertex } from "./vertex.ts";

/** The options that every algorithm has. */
export interface AlgorithmOptions {
  /** Cancels the work that has not started. The algorithm then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Whether the owner runs a threaded body too. Default: as given to {@linkcode configure}. */
  ownerWorks?: boolean;
}

/** The public face of a node that `run` or a flow has made. */
export class AlgorithmNode<In, Out> extends PipeNode<In, Out> {
  constructor(vertex: Vertex<GraphCore>) {
    super(vertex);
  }
}

export function checkCall(
  name: string,
  bodies: Record<string, unknown>,
  options: AlgorithmOptions,
  known: readonly string[] = [],
): void {
  checkOptions(`run ${name}`, options, ["signal", "ownerWorks", ...known]);
  for (const [role, body] of Object.entries(bodies)) checkFunction(`run ${name}`, role, body);
  checkSignal(`run ${name}`, options.signal);
  checkBoolean(`run ${name}`, "ownerWorks", options.ownerWorks);
  checkNotAtTopLevel(name);
}

export function checkNotAtTopLevel(name: string): void {
  // With no body under way, this is a module's top level, which every pool thread would repeat.
  if (!isMain && (Worker.hasWorked[thisWorker] === 0 || (isImporting() && !locked(hasBodyUnderWay)))) {
    throw ownerOnlyError(`run ${name} at the top level of a module`);
  }
}

/** Cancels a graph, and closes it once its bodies have ended, however long they take. It never rejects. */
export async function closeWhenStopped(core: GraphCore): Promise<void> {
  try {
    core.cancel();
    await core.until(({ stopped }) => stopped);
    await closeGraph(core, 0);
  } catch (error) {
    ignorePoison(error);
  }
}

/** Copies of shared memory would be one accumulator, counted once for each copy. `value` must be copyable. */
export function checkUnshared(action: string, name: string, value: unknown): void {
  if (!encode(value).attachments.some(isShared)) return;
  throw new TypeError(
    `Cannot ${action} as its ${name} holds shared memory, and each piece needs a copy of its own: ` +
      "use a plain buffer, and pass shared memory in data",
  );
}

/** An algorithm's caller knows of no nodes, and gets what the body threw. */
export function causeOf(error: unknown): unknown {
  return error instanceof NodeError ? error.cause : error;
}

function hasBodyUnderWay(): boolean {
  return Chain.size[thisWorker + Worker.asyncJobs] + Chain.size[thisWorker + Worker.abandonedJobs] +
          Worker.holds[thisWorker] > 0 ||
    members(thisWorker + Worker.jobs).some((job) => Job.progress[job] !== Progress.loading);
}
