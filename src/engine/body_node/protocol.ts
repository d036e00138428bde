/** The protocol that all nodes with a body share. */

import { free } from "../../memory/heap.ts";
import { freeMessage } from "../../memory/message.ts";
import { Worker } from "../../scheduler/worker.ts";
import { ANY_THREAD, Task } from "../../scheduler/tasks.ts";
import { purgeInbox } from "../contents.ts";
import type { Protocol } from "../protocol.ts";
import { Inlet } from "../records.ts";
import { abandon, collectFinished, commit, freeAbandonedJob } from "./finishing.ts";
import { clearWindow, emitInOrder, skipPosition, waitingResults } from "./ordering.ts";
import { Pin } from "./pinning.ts";
import { Body, type Rules } from "./record.ts";
import { accept, acceptBatch, claim, hasFreeSlot, update } from "./starting.ts";
import { restoreTurns } from "./turns.ts";

export interface BodyProtocol extends Protocol {
  readonly rules: Rules;
}

export function bodyProtocol(rules: Rules): BodyProtocol {
  return {
    rules,
    kind: rules.kind,
    relays: false,
    accept: (inlet, message) => accept(Inlet.node[inlet], message),
    acceptBatch: (inlet, messages, count) => acceptBatch(Inlet.node[inlet], messages, count),
    mayRefuse: (node) => Body.rejecting[node] === 1,
    isLightweight: (node) => Body.lightweight[node] === 1,
    isOpen: (inlet) => hasFreeSlot(Inlet.node[inlet]),
    update: (node) => update(node, rules),
    awaitsHandles: rules.gate?.isWaiting,
    halt(node) {
      Body.inline[node] = 0;
      purgeInbox(node);
      emitInOrder(node);
      rules.gate?.demand(node, 0);
    },
    jobs: {
      claim: (node) => claim(node, rules),
      commit: (job) => commit(job, rules),
      collect: (job) => collectFinished(job, rules),
      reorder: (job, count) => restoreTurns(job, count, rules),
      takeBack: rules.pieces?.takeBack,
      abandon: (job, cause) => abandon(job, cause, rules),
      freeAbandoned: (job) => freeAbandonedJob(job, rules),
    },
    extras: waitingResults,
    forget: skipPosition,
    clear: clearWindow,
    dispose(node) {
      if (Body.pin[node] !== Pin.none && Task.home[node] !== ANY_THREAD) Worker.pins[Task.home[node]]--;
      for (const message of [Body.spec[node], Body.initialState[node], Body.savedState[node]]) {
        if (message !== 0) freeMessage(message);
      }
      if (Body.window[node] !== 0) free(Body.window[node]);
      rules.gate?.dispose(node);
    },
  };
}
