import { cpSync } from "node:fs";
import { relative } from "node:path";
import { it } from "node:test";
import { pathToFileURL } from "node:url";
import { root } from "../../scripts/paths.js";
import { Folder, launchers, ON_TWO_THREADS } from "./package/project.ts";

it("An install from a git URL builds the package, which then runs", async () => {
  // A repository of its own, so that what is tested is the working tree, with or without a history.
  const repository = new Folder("repository");
  const filter = (path: string): boolean => !["node_modules", "dist", ".git"].includes(relative(root, path));
  cpSync(root, repository.path, { recursive: true, filter });
  const settings = ["user.name=test", "user.email=test@example.invalid", "commit.gpgsign=false"];
  for (const args of [["init"], ["add", "."], ["commit", "--no-verify", "--message=Test"]]) {
    await repository.succeeds("git", ...settings.flatMap((setting) => ["-c", setting]), ...args);
  }
  const project = await Folder.project("from-git").install(`git+${pathToFileURL(repository.path)}`);
  await project.prints(ON_TWO_THREADS, ...launchers["Node 20"], "main.js");
});
