// One test file, so that the tools are installed once.
import "./toolchains/commonjs.ts";
import "./toolchains/reloads.ts";
import "./toolchains/runners.ts";
import "./toolchains/setting.ts";
import "./toolchains/tracing.ts";
