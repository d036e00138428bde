/** The page's elements. Users' words go into them through `textContent` alone. */

interface Elements {
  state: HTMLElement;
  main: HTMLElement;
  graph: HTMLSelectElement;
  login: HTMLFormElement;
  token: HTMLInputElement;
  refusal: HTMLElement;
  drawing: SVGSVGElement;
  edges: SVGGElement;
  nodes: SVGGElement;
  undrawn: HTMLElement;
  headings: HTMLTableRowElement;
  rows: HTMLTableSectionElement;
  send: HTMLFormElement;
  target: HTMLSelectElement;
  message: HTMLTextAreaElement;
  answer: HTMLOutputElement;
}

export function $<Id extends keyof Elements>(id: Id): Elements[Id] {
  return document.querySelector(`#${id}`)!;
}

/** Leaves unchanged text alone, so that a selection in it survives. */
export function show(element: Element, text: string, isBad = false): void {
  if (element.textContent !== text) element.textContent = text;
  element.classList.toggle("bad", isBad);
}

export const compact: (count: number) => string =
  new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 }).format;
