/** A harmless module, whose import lets a test run something else on the thread meanwhile. */

import { threaded } from "@millrace/flow";
import { duringImport } from "../bodies.ts";

await duringImport.hook?.();

export const body = threaded(import.meta, (n: number) => n);
