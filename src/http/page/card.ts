/** The size of a node in the drawing, which the layout and the page's program must agree on. */
export const CARD = { width: 184, height: 104 } as const;
