/**
 * The fixed addresses of the root records, from which every thread finds everything else in the heap. They are spaced
 * so that no two share a cache line.
 */

export const LOCK = 32;
export const PAGES = 64;
export const HEAP = 160;
export const OWNER_VALUES = 256;
export const ATTACHMENTS = 272;
export const POOL = 288;
export const GRAPHS = 320;
export const THREAD_LOCALS = 352;
/** A queue that is empty outside a section. */
export const DELIVERY = 368;
export const INJECTOR = 384;
export const ABORTS = 400;
export const NEEDS = 1440;
/** The heads of 256 lists. */
export const INSTANCES = 1456;
/** The page table comes last, since its length depends on the buffer's. */
export const PAGE_TABLE = 1728;
