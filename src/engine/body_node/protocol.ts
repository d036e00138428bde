/** The protocol that all nodes with a body share. */

import { free } from "../../memory/heap.ts";
import { freeMessage } from "../../memory/message.ts";
import { purgeInbox } from "../contents.ts";
import type { Protocol } from "../protocol.ts";
import { Inlet } from "../records.ts";
import { buryJob, commit, relieve, unpin, writeOff } from "./finishing.ts";
import { clearWindow, emitInOrder, skipPlace, waitingResults } from "./ordering.ts";
import { Body } from "./record.ts";
import { accept, acceptAll, claim, hasFreeSlot, type Rules, step } from "./starting.ts";

export interface BodyProtocol extends Protocol {
  readonly rules: Rules;
}

export function bodyProtocol(rules: Rules): BodyProtocol {
  return {
    rules,
    kind: rules.kind,
    relays: false,
    accept: (inlet, message) => accept(Inlet.node[inlet], message),
    acceptAll: (inlet, messages) => acceptAll(Inlet.node[inlet], messages),
    isOpen: (inlet) => hasFreeSlot(Inlet.node[inlet]),
    step: (node) => step(node, rules),
    awaitsHandles: rules.gate?.isWaiting,
    halt(node) {
      Body.inline[node] = 0;
      purgeInbox(node, () => true);
      emitInOrder(node);
      rules.gate?.demand(node, 0);
    },
    jobs: {
      claim: (node) => claim(node, rules),
      commit: (job) => commit(job, rules),
      relieve: (job) => relieve(job, rules),
      writeOff: (job, cause) => writeOff(job, cause, rules),
      bury: (job) => buryJob(job, rules),
      unpin,
    },
    extras: waitingResults,
    forget: (_, message) => skipPlace(message),
    clear: clearWindow,
    dispose(node) {
      for (const message of [Body.spec[node], Body.pristine[node]]) if (message !== 0) freeMessage(message);
      if (Body.window[node] !== 0) free(Body.window[node]);
      rules.gate?.dispose(node);
    },
  };
}
