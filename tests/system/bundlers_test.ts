/** The bundler plugins, each with the real tool and the installed tarball. */

import { describeBundlers } from "./toolchains/bundlers.ts";
import { describeNext } from "./toolchains/next.ts";

describeBundlers();
describeNext();
