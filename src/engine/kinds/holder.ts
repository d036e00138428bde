/** Shared code for the nodes that keep messages in an outbox until a successor or a get takes them. */

import { POOL } from "../../memory/areas.ts";
import { Queue } from "../../memory/queue.ts";
import { type Address, wide } from "../../memory/struct.ts";
import { ownerWorker, Pool } from "../../scheduler/worker.ts";
import { ANY_THREAD, Task } from "../../scheduler/tasks.ts";
import { alert, markDirty } from "../activity.ts";
import { dequeue, enqueue, enqueueFirst } from "../boxes.ts";
import { capture, hasCalls, leaveCall } from "../lineage.ts";
import { protocolOf } from "../protocol.ts";
import { hasEdges, Node, outletAt, Status } from "../records.ts";
import { roomAfter } from "../room.ts";
import { broadcast, offerBatch, pushToOne, recordPeak } from "../routing.ts";
import { mayMove } from "../settling.ts";

/** Keeps a message in the node's outbox, or in its inbox if the owner must sort it first. */
export function hold(node: Address, message: Address, box: number = Node.outbox): true {
  const outlet = outletAt(node, 0);
  if (hasCalls(node)) {
    if (capture(outlet, message)) {
      Node.completed[wide(node)]++;
      return true;
    }
    // A call does not wait for a message in a buffer that has no successor.
    if (!hasEdges(outlet)) leaveCall(message);
  }
  enqueue(node, box, message);
  recordPeak(node);
  markDirty(node);
  return true;
}

export function peekHeld(node: Address): Address {
  return Node.reserved[node] === 0 ? Queue.head[node + Node.outbox] : 0;
}

export function takeHeld(node: Address): Address {
  return Node.reserved[node] === 0 ? takeNext(node) : 0;
}

/** Like `takeHeld`, but takes the next message even while another is reserved. */
export function takeNext(node: Address): Address {
  const message = dequeue(node, Node.outbox);
  if (message === 0) return 0;
  Node.completed[wide(node)]++;
  markDirty(node);
  return message;
}

/** Sends on what successors will take. Returns `stalled` if they are full, but `idle` if they refuse. */
export function forward(node: Address): Status {
  const status = sendHeld(node);
  if (Node.awaited[node] === 1 && peekHeld(node) !== 0) {
    Node.awaited[node] = 0;
    alert(Node.graph[node]);
  }
  return status;
}

function sendHeld(node: Address): Status {
  const outlet = outletAt(node, 0);
  const { singlePush } = protocolOf(node);
  while (peekHeld(node) !== 0 && hasEdges(outlet)) {
    if (!mayMove()) return continueLater(node);
    const room = roomAfter(node);
    if (room <= 0) return Status.stalled;
    const count = Math.min(room, Queue.size[node + Node.outbox]);
    if (offerBatch(outlet, node + Node.outbox, count)) {
      Node.completed[wide(node)] += count;
    } else {
      const message = dequeue(node, Node.outbox);
      if (!(singlePush ? pushToOne : broadcast)(outlet, message)) {
        enqueueFirst(node, Node.outbox, message);
        return Status.idle;
      }
      Node.completed[wide(node)]++;
    }
  }
  return Status.idle;
}

/** Schedules the rest of a node's forwarding for a later section: on the pool if it has started, to spare the owner. */
export function continueLater(node: Address): Status {
  if (protocolOf(node).jobs === undefined && Node.status[node] !== Status.ready) {
    Task.home[node] = Pool.started[POOL] === 1 ? ANY_THREAD : ownerWorker();
  }
  return Status.ready;
}
