/** The protocol that all nodes with a body share. */

import { purgeInbox } from "../contents.ts";
import type { Protocol } from "../protocol.ts";
import { Inlet } from "../records.ts";
import { free } from "../../memory/heap.ts";
import { freeMessage } from "../../memory/message.ts";
import { read } from "../../memory/values.ts";
import { bury, commit, relieve, unpin, writeOff } from "./finishing.ts";
import { clearWindow, emitInOrder, skipPlace, waitingResults } from "./ordering.ts";
import { Body } from "./record.ts";
import { type BodyKind, BodyRunner, type Spec } from "../../body/body_runner.ts";
import { accept, acceptAll, claim, hasFreeSlot, step } from "./starting.ts";

export interface BodyProtocol extends Protocol {
  readonly bodyKind: BodyKind;
}

export function bodyProtocol(kind: BodyKind): BodyProtocol {
  return {
    bodyKind: kind,
    kind: kind.kind,
    relays: false,
    accept: (inlet, message) => accept(Inlet.node[inlet], message),
    acceptAll: (inlet, messages) => acceptAll(Inlet.node[inlet], messages),
    isOpen: (inlet) => hasFreeSlot(Inlet.node[inlet]),
    step: (node) => step(node, kind),
    awaitsHandles: kind.gate?.isWaiting,
    halt(node) {
      Body.inline[node] = 0;
      purgeInbox(node, () => true);
      emitInOrder(node);
      kind.gate?.demand(node, 0);
    },
    jobs: {
      claim: (node) => claim(node, kind),
      commit: (job) => commit(job, kind),
      createRunner: (node) => new BodyRunner(node, kind, read(Body.spec[node]) as Spec),
      relieve: (job) => relieve(job, kind),
      writeOff: (job, cause) => writeOff(job, cause, kind),
      bury: (job) => bury(job, kind),
      unpin,
    },
    extras: waitingResults,
    forget: (_, message) => skipPlace(message),
    clear: clearWindow,
    dispose(node) {
      for (const message of [Body.spec[node], Body.pristine[node]]) if (message !== 0) freeMessage(message);
      if (Body.window[node] !== 0) free(Body.window[node]);
      kind.gate?.dispose(node);
    },
  };
}
