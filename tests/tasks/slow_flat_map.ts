/** A program in which only a threaded `flatMap` is left to wait for. It must not exit before the last value. */

import process from "node:process";
import { configure, flow } from "@millrace/flow";
import { slowValues } from "./bodies.ts";

configure({ threads: Number(process.argv[2]) });
for await (const value of flow([0]).flatMap(slowValues)) console.log(`${value}`);
