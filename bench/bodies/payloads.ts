import { threaded } from "@millrace/flow";
import * as work from "../workloads.ts";

export const pay = threaded(import.meta, (order: work.Order) => work.pay(order));
export const rotate = threaded(import.meta, (text: string) => work.rotate(text));
export const stamp = threaded(import.meta, (bytes: Uint8Array) => work.stamp(bytes));
export const stampBuffer = threaded(import.meta, (buffer: ArrayBuffer) => work.stampBuffer(buffer));

export const echo = threaded(import.meta, (message: unknown) => work.echo(message));
