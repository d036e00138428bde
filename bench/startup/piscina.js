import process from "node:process";
import { report } from "./report.js";

const [threads, message] = process.argv.slice(2).map(Number);

await report(async () => {
  const { Piscina } = await import("piscina");
  // Starting a single thread is its quickest way to a first result.
  const filename = new URL("./piscina_body.js", import.meta.url).href;
  return new Piscina({ filename, minThreads: 1, maxThreads: threads }).run(message);
});
process.exit();
