/** Finding where a module hands itself to a function. The source may be TypeScript or JSX, so it is scanned, not parsed. */

/** An `import.meta` or `module` that may reach `threaded` or its kin. */
export interface Site {
  readonly start: number;
  readonly text: string;
  /** Whether it goes straight to one of them. Any other function may have its own use for it. */
  readonly isDirect: boolean;
}

const COMMENT = /\/\/.*|\/\*[^]*?\*\//y;
const STRING = /"(?:\\[^]|[^"\\\n])*"|'(?:\\[^]|[^'\\\n])*'/y;
const REGEXP = /\/(?:\\.|\[(?:\\.|[^\]\\\n])*\]|[^/\\[\n])+\//y;
const TEMPLATE_PART = /[`}](?:\\[^]|\$(?!\{)|[^`\\$])*(?:`|\$\{)/y;
const BEFORE_REGEXP = /(?:^|[(,=:[!&|?{;+*%~^-]|=>|\b(?:return|typeof|case|of|in|void|yield|await))$/;
/** The parenthesis is for compiled calls, such as `(0, flow.threaded)(module, fn)`. */
const BEFORE_DIRECT = /\b(?:threaded|threadLocal|threadBuckets|scratchPool)\)?\s*(?:<[^;]*>)?\(\s*$/;
const LOOK_BACK = 200;

export function sitesIn(source: string): Site[] {
  const code = withoutText(source);
  const sites: Site[] = [];
  const helpersGetModule = /\brequire\s*\(/.test(code) && !declaresModule(code);
  for (const { 0: text, index: start } of code.matchAll(/(?<![\w$.#])(?:import\.meta|module)(?![\w$]|\s*\??[.[])/g)) {
    const before = code.slice(Math.max(0, start - LOOK_BACK), start);
    const after = code.slice(start + text.length, start + LOOK_BACK);
    const isDirect = BEFORE_DIRECT.test(before) && /^\s*(?:,|as\b)/.test(after);
    const isHandedOn = text === "module"
      ? helpersGetModule && /[\w$)>]\(\s*$/.test(before) && /^\s*[,)]/.test(after)
      : !/(?:\}\s*=|\btypeof|\bin)\s*$/.test(before) && /^\s*(?:[,;)}\]\n]|as\b|$)/.test(after);
    if (isDirect || isHandedOn) sites.push({ start, text, isDirect });
  }
  return sites;
}

/** Whether something other than CommonJS's own may go by that name: a variable, or a parameter. */
function declaresModule(code: string): boolean {
  return /\b(?:const|let|var)\s+module\b|\bmodule\s*=>|[({,]\s*module\b(?!\s*\.)[^()]*(?:\)\s*(?:=>|\{)|\}\s*=)/.test(
    code,
  );
}

/** The source, with comments, strings, regular expressions and the text of templates blanked out. */
function withoutText(source: string): string {
  const openers = /["'`/{}]/g;
  /** For each open brace, whether it is a template's. */
  const braces: boolean[] = [];
  const parts: string[] = [];
  let copied = 0;
  /** The last piece of code that was not blank, which tells a division from a regular expression. */
  let recent = "";
  for (let found; (found = openers.exec(source));) {
    const { 0: opener, index } = found;
    const at = (pattern: RegExp): string | undefined => (pattern.lastIndex = index, pattern.exec(source)?.[0]);
    const code = source.slice(copied, index);
    const previous = code.trimEnd().slice(-8) || recent;
    const comment = opener === "/" ? at(COMMENT) : undefined;
    let text = comment;
    if (opener === "{") braces.push(false);
    else if (opener === "`" || (opener === "}" && braces.pop())) {
      text = at(TEMPLATE_PART);
      if (text?.endsWith("${")) braces.push(true);
    } else if (opener === "/") text ??= BEFORE_REGEXP.test(previous) ? at(REGEXP) : undefined;
    else if (opener !== "}") text = at(STRING);
    if (text === undefined) continue;
    parts.push(code, " ".repeat(text.length));
    recent = comment === undefined ? text.at(-1)! : previous;
    openers.lastIndex = copied = index + text.length;
  }
  return parts.join("") + source.slice(copied);
}
