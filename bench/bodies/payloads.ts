import { threaded } from "@millrace/flow";
import * as work from "../workloads.ts";

export const pay = threaded(import.meta, (order: work.Order) => work.pay(order));
export const stamp = threaded(import.meta, (bytes: Uint8Array) => work.stamp(bytes));

export const echo = threaded(import.meta, (message: unknown) => work.echo(message));
