/**
 * Modules that every thread must import before its next job, because an object that one of them defines may come in any
 * message. Any thread, under the lock.
 */

import { NEEDS } from "../memory/areas.ts";
import { append, Chain, Link, members, unlink } from "../memory/chain.ts";
import { allocate, free } from "../memory/heap.ts";
import { freeMessage } from "../memory/message.ts";
import { type Address, struct } from "../memory/struct.ts";
import { read, storeCopy } from "../memory/values.ts";
import { hash } from "../runtime/hash.ts";
import { isMain } from "../runtime/threads.ts";
import { isUntried } from "./imports.ts";
import type { ModuleRef } from "./records.ts";

/** `additions` counts the modules ever added, and wraps. It is also read without the lock. */
const Needs = struct({ list: Chain, additions: "int" });

/** `key` is a hash of the URL, `module` a message that holds a `ModuleRef`, and `users` a reference count. */
const Need = struct({ link: Link, key: "int", module: "int", users: "int" });

/** The value of `Needs.additions` when this thread last had nothing left to import. */
let additionsSeen = 0;

export function addNeededModule(module: ModuleRef): Address {
  const key = hash(module.url);
  let need = members(NEEDS + Needs.list).find((need) => Need.key[need] === key);
  if (need === undefined) {
    append(NEEDS + Needs.list, need = allocate(Need.words));
    Need.key[need] = key;
    Need.module[need] = storeCopy(module);
    Needs.additions[NEEDS]++;
  }
  Need.users[need]++;
  return need;
}

export function dropNeededModule(need: Address): void {
  if (--Need.users[need] > 0) return;
  unlink(NEEDS + Needs.list, need);
  freeMessage(Need.module[need]);
  free(need);
}

export function hasNewNeeds(): boolean {
  return !isMain && Needs.additions[NEEDS] !== additionsSeen;
}

/** Returns a needed module that this thread has not yet tried to import, if there is one. */
export function nextNeededModule(): ModuleRef | undefined {
  const found = members(NEEDS + Needs.list).map((need) => read(Need.module[need]) as ModuleRef).find(isUntried);
  if (found === undefined) additionsSeen = Needs.additions[NEEDS];
  return found;
}
