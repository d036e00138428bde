// Usage: node scripts/launch.js tests/system/api/refresh.ts
import { writeFileSync } from "node:fs";
import { describeApi, SNAPSHOT } from "./surface.ts";

writeFileSync(SNAPSHOT, describeApi());
