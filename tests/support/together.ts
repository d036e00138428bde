// The test file that stands for all those named in MILLRACE_TEST_FILES. scripts/test.ts gives it to the runners.
import process from "node:process";
import { together } from "./harness.ts";

await together(JSON.parse(process.env.MILLRACE_TEST_FILES!));
