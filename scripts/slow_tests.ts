/**
 * Patterns for the titles of the tests that `npm run test:quick` leaves out, as each takes over half a second or so.
 * A title follows that of its suite. A pattern that matches nothing does no harm.
 */
export const SLOW_TESTS: readonly string[] = [
  // These wait out a real time limit.
  "holding the lock, fails every graph",
  "idles, bodies run on the owner",
  "An async body that is abandoned(?!.*lets the others)",
  "replaces the thread of a body that",
  "counts for one attempt",
  "keeps a fenced thread out",
  "close settles while a body awaits",
  "leaving the loop waits for a slow stage",
  // These vary a test that stays.
  "A thread that dies.*on: (throw|unhandled)",
  "A long path.*(of (lightweight|AsyncNodes|JoinNodes)|laps)",
  "A random graph with batches of",
  "answers a call in the midst of a (graph|parallelReduce|parallelFor that)",
  "appears in full when the",
  "when that is optimised",
  "examples/pgzip.ts.*(beside it|never overwrites)",
  "examples/histogram.ts.*two calls",
  "A thread that dies.*(gives back|exit twice|stack)",
  "Counting past 2.32",
  // These move much data, or start many threads.
  "line of over 128 MiB|lets 64 MiB through|makes 5 MiB|chain of 20,000|100,000 messages",
  "Files as sources.*(however they were saved|in any step)",
  "a stretch that is cut short at any line",
  "In a small heap.*(bytes ahead|room (to record|for their records)|partial results)",
  "holds a threaded node back through the nodes that the owner sorts",
  "loses nothing else of a warm batch",
  "deaths that are spread between imports",
  "close although a thread is replaced meanwhile",
  "leaves nothing that keeps its heap",
  "damaged messages|encodeThrown cuts",
];
