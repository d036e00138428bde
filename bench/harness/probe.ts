/** An entry point that only the benchmark's build of the package has. */
export { timeHolds } from "../../src/memory/lock.ts";
