// One test file, so that the checkout is packed once.
import { describeBundles } from "./package/bundles.ts";
import { describeContents } from "./package/contents.ts";
import { describeInstalls } from "./package/installs.ts";
import { Folder, pack } from "./package/project.ts";

const tarball = await pack();
const project = await Folder.project("from-tarball").install(tarball);

describeContents(tarball);
describeInstalls(project);
describeBundles(project);
