/** Names that would be syntax, markup or terminal commands if they were not escaped. */
export const HOSTILE_NAMES: readonly string[] = [
  'a"]; n0 --> n0; x["',
  '"]; n0 -> n0; x [label="',
  "line\nclick n0 call alert()",
  "return\r\u2028\u2029\u0085",
  "<script>alert(1)</script><img src=x onerror=alert(1)>",
  "%%{init: {'securityLevel': 'loose'}}%%",
  "`**bold**` $$x^2$$ fa:fa-user",
  "&lt; &#60; #60; #quot;",
  "ends in a backslash\\",
  "\\N \\G \\l \\n",
  "\x1b[2J\x07\0",
  "\u202egnp.exe",
  "end",
  "__proto__",
  "{a|b} (c) [d] é 水 🌊",
];
