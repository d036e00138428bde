import { shutdown, threaded } from "@millrace/flow";

export const askToShutDown = threaded(import.meta, (_: number) => shutdown());

export const awaitTimer = threaded(
  import.meta,
  (n: number) => new Promise<number>((resolve) => setTimeout(resolve, 1, n)),
);
