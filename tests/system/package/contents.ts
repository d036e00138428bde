/** What the tarball holds: its manifest, its declarations and its three entry points. */

import { before, describe, it } from "node:test";
import manifest from "../../../package.json" with { type: "json" };
import { tsc } from "../../../scripts/paths.js";
import { binary } from "../../../scripts/runtimes.ts";
import { Broker } from "../../nats/processes.ts";
import { Folder, launchers, ON_A_THREAD, tool } from "./project.ts";

const companions = ["hono", "zod", "@nats-io/jetstream", "@nats-io/transport-node", "@types/node"] as const;

export function describeContents(tarball: string): void {
  describe("The tarball, installed with its optional peers", { concurrency: 2 }, () => {
    const project = Folder.project("with-peers");
    before(() => project.install(tarball, ...companions.map((name) => `${name}@${manifest.devDependencies[name]}`)));

    it("satisfies publint", async () => {
      await project.succeeds(tool("publint"), "run", tarball, "--strict");
    });

    it("satisfies arethetypeswrong, imported or required", async () => {
      await project.succeeds(tool("attw"), tarball, "--profile=node16", "--no-definitely-typed");
    });

    it("has declarations that tsc accepts and enforces", async () => {
      const options = ["--noEmit", "--strict", "--module", "nodenext", "--target", "esnext", "--types", "node"];
      await project.succeeds(binary("node"), tsc, ...options, "typed/declarations.ts");
    });

    it("has declarations that Deno accepts and enforces", async () => {
      await project.succeeds(binary("deno"), "check", "typed/declarations.ts");
    });

    it("loads two files for the core, and no other package", () =>
      project.prints("@millrace/flow/dist/mod.js @millrace/flow/dist/core.js\n", binary("node"), "imports.js"));

    for (const [runtime, launcher] of Object.entries(launchers)) {
      it(`shares the core with ./http on ${runtime}`, () => project.prints(ON_A_THREAD, ...launcher, "http.js"));

      it(`shares the core with ./nats on ${runtime}`, async () => {
        await using broker = await Broker.start();
        const flags = runtime === "Deno" ? [`--allow-net=${broker.address}`] : [];
        await project.prints(ON_A_THREAD, ...launcher, ...flags, "nats.js", broker.address);
      });
    }
  });
}
