/** Reads the declaration files that tsc writes without comments, where every statement starts in the first column. */

import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** A name, and a file in whose scope it is. */
export interface Reference {
  readonly file: string;
  readonly name: string;
}

/** All of a name's overloads, or the name of the package that it comes from. */
export interface Declaration extends Reference {
  readonly text: string;
}

interface Module {
  readonly declared: Map<string, string>;
  /** What it imports or exports from elsewhere, by the name that it has here. */
  readonly borrowed: Map<string, { specifier: string; name: string }>;
  readonly reExported: string[];
}

const LIST = /^(import|export) (?:type )?\{(.*)\} from "(.*)";/;
const DECLARATION = /^(?:export )?(?:declare )?((?:abstract )?(?:class|interface|type|function|const|let) (\w+)[^]*)/;
const INERT = /^(import ".*"|export \{\});/;

function parse(file: string): Module {
  const module: Module = { declared: new Map(), borrowed: new Map(), reExported: [] };
  for (const statement of readFileSync(file.replace(/\.ts$/, ".d.ts"), "utf8").split(/^(?=[a-z])/m)) {
    const list = statement.match(LIST);
    const declaration = statement.match(DECLARATION);
    if (list) {
      for (const item of list[2].match(/\w[^,]*/g) ?? []) {
        const [name, alias = name] = item.trim().replace(/^type /, "").split(" as ");
        module.borrowed.set(alias, { specifier: list[3], name });
        if (list[1] === "export") module.reExported.push(alias);
      }
    } else if (declaration) {
      const [, text, name] = declaration;
      module.declared.set(name, (module.declared.get(name) ?? "") + text.replace(/^ *#private;\n/m, ""));
    } else if (!INERT.test(statement)) {
      throw new Error(`Cannot read this statement of ${file}: ${statement}`);
    }
  }
  return module;
}

/** Nothing for a global, a type parameter or any other word. */
function resolve({ file, name }: Reference): Declaration | undefined {
  const { declared, borrowed } = parse(file);
  if (declared.has(name)) return { file, name, text: declared.get(name)! };
  const origin = borrowed.get(name);
  if (origin === undefined) return undefined;
  if (origin.specifier.startsWith(".")) {
    return resolve({ file: join(dirname(file), origin.specifier), name: origin.name });
  }
  return { file, name, text: `import { ${origin.name} } from "${origin.specifier}";\n` };
}

/** What an entry point exports, by public name. It must consist of re-exports. */
export function exportsOf(file: string): Map<string, Declaration> {
  const { declared, reExported } = parse(file);
  if (declared.size > 0) throw new Error(`Cannot list the exports of ${file} as it declares ${[...declared.keys()]}`);
  return new Map(reExported.sort().map((name) => [name, resolve({ file, name })!]));
}

/** The declarations that a declaration mentions. */
export function mentionedBy({ file, text }: Declaration): Declaration[] {
  const names = new Set(text.match(/\b[A-Z]\w*|(?<=typeof |\[)[a-z]\w*|\w+(?=\.\w)/g));
  return [...names].flatMap((name) => resolve({ file, name }) ?? []);
}
