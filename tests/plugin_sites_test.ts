/** Which mentions of `import.meta` and `module` the bundler plugins replace. */

import { test } from "node:test";
import { assertEquals } from "@std/assert";
import { sitesIn } from "../src/plugin/sites.ts";

const cases: Record<string, string[]> = {
  "threaded(import.meta, f); threadLocal<Map<string, number>>(\n  import.meta,\n  f)": ["direct", "direct"],
  "threaded(/* here */ import.meta as Meta, f)": ["direct"],
  "(0, flow_1.threaded)(module, f)": ["direct"],
  "helper(import.meta); const meta = import.meta\nf({ meta: import.meta })": ["handed", "handed", "handed"],
  'require("a").helper(module, 3); module.exports = require.main === module': ["handed"],
  "`${`${threaded(import.meta, () => ({}))}`} threaded(import.meta, f)`": ["direct"],
  'const half = a / 2, quote = /["/]/; threaded(import.meta, f) / 2': ["direct"],
  "const text = <p>It's</p>;\nthreaded(import.meta, f)": ["direct"],
  "import.meta.url; import.meta?.env; import.meta['url']; const { url } = import.meta; typeof import.meta;": [],
  "// threaded(import.meta, f)\n'threaded(import.meta, f)'; /* f(import.meta) */ x = /f(import.meta)/": [],
  'require("a"); for (const module of all) use(module)': [],
  'require("a"); (function (module, exports) { use(module) })': [],
  'import a from "a"; use(module)': [],
};

for (const [source, expected] of Object.entries(cases)) {
  test(`the sites of ${JSON.stringify(source)}`, () => {
    const sites = sitesIn(source);
    assertEquals(sites.map(({ isDirect }) => isDirect ? "direct" : "handed"), expected);
    for (const { start, text } of sites) assertEquals(source.slice(start, start + text.length), text);
  });
}
