import process from "node:process";
import { isMain, threaded } from "@millrace/flow";

if (!isMain) process.exit(3);

export const body = threaded(import.meta, (n: number) => n);
