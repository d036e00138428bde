import { threaded } from "@millrace/flow";
import * as work from "../workloads.ts";

export const parse = threaded(import.meta, (line: string): work.Request => JSON.parse(line));
export const failed = threaded(import.meta, ({ status }: work.Request) => status >= 500);
export const count = threaded(
  import.meta,
  (all: Map<string, number>, request: work.Request) => work.countPath(all, request),
);
