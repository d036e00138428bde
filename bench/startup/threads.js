// Has every thread of a pool start and take a call.
import process from "node:process";
import { report } from "./report.js";
import { flow, meet } from "./threads_body.js";

const [threads, message] = process.argv.slice(2).map(Number);
const met = new Int32Array(new SharedArrayBuffer(4));

flow.configure({ threads });
await report(async () => {
  await Promise.all(Array.from({ length: threads }, () => flow.run(meet, { met, threads })));
  return message + met[0] / threads;
});
process.exit();
