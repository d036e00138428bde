/** Marks the page's own requests. A browser lets another site send such a header only with the server's consent. */
export const PAGE_HEADER = "x-millrace-page";
