import { type BodyContext, threaded } from "@millrace/flow";

export const scaleBy = threaded(import.meta, (n: number, { data }: BodyContext<{ factor: number }>) => n * data.factor);
export const countFirings = threaded(import.meta, (context: BodyContext<unknown, number>) => void context.state++);
