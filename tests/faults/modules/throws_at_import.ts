import { isMain, threaded } from "@millrace/flow";

export const body = threaded(import.meta, (n: number) => n);

if (!isMain) throw new SyntaxError("no such setting");
