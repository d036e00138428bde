/**
 * Lending the handles of resource limiters to jobs. Any thread, under the lock.
 *
 * A request joins the FIFO wait queue of each of its limiters atomically, so all queues agree on which request is
 * older. A free handle goes to the head of its queue, and a request is granted once it has a handle from each limiter.
 * The oldest request is first in all its queues, so it waits only for running bodies. That rules out deadlock and
 * starvation.
 */

import { append, Chain, Link, unlink } from "../memory/chain.ts";
import { allocate, free, Share } from "../memory/heap.ts";
import { assertLocked } from "../memory/lock.ts";
import { freeMessage } from "../memory/message.ts";
import { type Address, struct } from "../memory/struct.ts";
import { addActivity, markDirty } from "./activity.ts";
import { Node } from "./records.ts";

/**
 * A limiter, followed in memory by its `Handle`s. `users` is a reference count of clients and requests, `waiters` is
 * the wait queue of `Ticket`s, and `idle` lists the free handles.
 */
export const Resource = struct({ users: "int", size: "int", waiters: Chain, idle: Chain });

/** `copy` is a message with the handle's value, once a threaded body needs one. */
export const Handle = struct({ link: Link, index: "int", copy: "int" });

/** A node's open requests, followed in memory by a `Need` for each limiter that the node uses. */
const Client = struct({ needs: "int", mostRequests: "int", requests: Chain });
const Need = struct({ limiter: "int" });

/** A request for one job's handles, followed in memory by a `Ticket` for each limiter. `missing` of them still wait. */
const Request = struct({ link: Link, node: "int", tickets: "int", missing: "int" });
export const Ticket = struct({ link: Link, request: "int", limiter: "int", handle: "int" });

/**
 * A node may have this many open requests, or one for each handle if that is more. The limit keeps one node's backlog
 * from queueing ahead of every other node.
 */
const LEAST_REQUESTS = 32;

/** Called for each limiter record that is freed. That happens only on the owner, as only the owner frees nodes. */
let onFreed: (limiter: Address) => void;

export function onLimiterFreed(listener: (limiter: Address) => void): void {
  onFreed = listener;
}

export function newLimiter(size: number): Address {
  assertLocked();
  const limiter = allocate(Resource.words + size * Handle.words, Share.input);
  Resource.size[limiter] = size;
  for (let index = 0; index < size; index++) {
    Handle.index[handleAt(limiter, index)] = index;
    append(limiter + Resource.idle, handleAt(limiter, index));
  }
  return limiter;
}

export function handleAt(limiter: Address, index: number): Address {
  return limiter + Resource.words + index * Handle.words;
}

/** A client with room for `needs` limiters, which `addNeed` fills. */
export function newClient(needs: number): Address {
  assertLocked();
  const client = allocate(Client.words + needs * Need.words, Share.input);
  Client.mostRequests[client] = LEAST_REQUESTS;
  return client;
}

export function addNeed(client: Address, limiter: Address): void {
  Need.limiter[needAt(client, Client.needs[client]++)] = limiter;
  Client.mostRequests[client] = Math.max(Client.mostRequests[client], Resource.size[limiter]);
  Resource.users[limiter]++;
}

/** Frees a client, which must have no open requests. */
export function freeClient(client: Address): void {
  for (let index = 0; index < Client.needs[client]; index++) releaseLimiter(Need.limiter[needAt(client, index)]);
  free(client);
}

/** Opens or withdraws requests until there are `wanted`, and returns whether the oldest has all its handles. */
export function demand(client: Address, node: Address, wanted: number): boolean {
  const requests = client + Client.requests;
  while (Chain.size[requests] < Math.min(wanted, Client.mostRequests[client])) {
    append(requests, newRequest(client, node));
  }
  while (Chain.size[requests] > wanted) {
    const newest = Chain.tail[requests];
    unlink(requests, newest);
    giveBack(newest);
    // The graph may have been waiting for nothing else.
    addActivity(Node.graph[node], 0);
  }
  return wanted > 0 && Request.missing[Chain.head[requests]] === 0;
}

export function hasRequests(client: Address): boolean {
  return Chain.size[client + Client.requests] > 0;
}

/** Removes and returns the oldest request, which `demand` has reported as granted. */
export function takeGrant(client: Address): Address {
  const request = Chain.head[client + Client.requests];
  unlink(client + Client.requests, request);
  return request;
}

/** A grant's tickets do not change, so its holder may read them without the lock. */
export function ticketsOf(request: Address): Address[] {
  return Array.from({ length: Request.tickets[request] }, (_, index) => ticketAt(request, index));
}

/** Ends a request, granted or not. */
export function giveBack(request: Address): void {
  assertLocked();
  for (let index = 0; index < Request.tickets[request]; index++) {
    const ticket = ticketAt(request, index);
    const limiter = Ticket.limiter[ticket];
    if (Ticket.handle[ticket] === 0) unlink(limiter + Resource.waiters, ticket);
    else passOn(limiter, Ticket.handle[ticket]);
    releaseLimiter(limiter);
  }
  free(request);
}

function newRequest(client: Address, node: Address): Address {
  const count = Client.needs[client];
  const request = allocate(Request.words + count * Ticket.words);
  Request.node[request] = node;
  Request.tickets[request] = count;
  for (let index = 0; index < count; index++) {
    const ticket = ticketAt(request, index);
    const limiter = Ticket.limiter[ticket] = Need.limiter[needAt(client, index)];
    const handle = Ticket.handle[ticket] = Chain.tail[limiter + Resource.idle];
    Ticket.request[ticket] = request;
    Resource.users[limiter]++;
    if (handle !== 0) {
      unlink(limiter + Resource.idle, handle);
    } else {
      append(limiter + Resource.waiters, ticket);
      Request.missing[request]++;
    }
  }
  return request;
}

/** Gives a freed handle to the first waiting ticket, or else to the idle list. */
function passOn(limiter: Address, handle: Address): void {
  const ticket = Chain.head[limiter + Resource.waiters];
  if (ticket === 0) return append(limiter + Resource.idle, handle);
  unlink(limiter + Resource.waiters, ticket);
  Ticket.handle[ticket] = handle;
  const request = Ticket.request[ticket];
  if (--Request.missing[request] === 0) markDirty(Request.node[request]);
}

function releaseLimiter(limiter: Address): void {
  if (--Resource.users[limiter] > 0) return;
  for (let index = 0; index < Resource.size[limiter]; index++) {
    const copy = Handle.copy[handleAt(limiter, index)];
    if (copy !== 0) freeMessage(copy);
  }
  free(limiter);
  onFreed(limiter);
}

function needAt(client: Address, index: number): Address {
  return client + Client.words + index * Need.words;
}

function ticketAt(request: Address, index: number): Address {
  return request + Request.words + index * Ticket.words;
}
