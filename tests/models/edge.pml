/*
 * Refusal and retry on an edge, as in src/engine/{routing,room,settling}.ts, src/engine/kinds/holder.ts and
 * src/engine/body_node/starting.ts, whose names this uses.
 *
 * Two queues and a caller of put() feed one function node, which two threads run. The node has one or two slots, is
 * rejecting or not, and has a capacity or not. A section holds the lock, and so is one `atomic` block here. Between
 * sections, no message may wait for a node that would take it. At the end, each message must have run once.
 *
 * Defining a name that starts with NO_ removes one safeguard, which must make an assertion fail.
 */

#define QUEUES 2
#define NODE 2
#define EACH 3
#define UNBOUNDED 100

bit rejecting;
byte concurrency, capacity;

byte outbox[QUEUES];
bit waits[QUEUES];      /* Edge.waits, of each queue's edge. */
byte waitingPuts;
bit wanted;             /* Node.wanted: a sender or a put is waiting for room in the node. */
byte inbox, running;
bit ready;
bit dirty[3];

byte completed;
bit lateMark[QUEUES];   /* Only for the faulty variant that marks an edge in a later section than the refusal. */

#define isOpen (!rejecting || inbox + running < concurrency)
#define isFull (inbox >= capacity)
#define hasRoom (isOpen && !isFull)

inline accept() {
  if :: inbox == 0 -> dirty[NODE] = 1 :: else fi;
  inbox++
}

inline awaitPrompt(queue) {
#ifndef NO_SINGLE_SECTION_FOR_REFUSAL_AND_MARK
  waits[queue] = 1;
  wanted = 1
#else
  lateMark[queue] = 1
#endif
}

inline forward(queue) {
  do
  :: outbox[queue] == 0 -> break
  :: outbox[queue] > 0 && isFull ->
#ifndef NO_MARK_WHEN_FULL
    awaitPrompt(queue);
#endif
    break
  :: outbox[queue] > 0 && !isFull ->
    outbox[queue]--;
    if
    :: isOpen -> accept()
    :: else ->
#ifndef NO_MARK_WHEN_REFUSED
      awaitPrompt(queue);
#endif
#ifndef NO_KEEPING_OF_A_REFUSED_MESSAGE
      outbox[queue]++;
#endif
      break
    fi
  od
}

inline promptSender(queue) {
  if
  :: waits[queue] ->
    waits[queue] = 0;
#ifndef NO_PROMPT
    dirty[queue] = 1
#endif
  :: else
  fi
}

inline serveWaiting() {
  wanted = 0;
  do :: waitingPuts > 0 && hasRoom -> waitingPuts--; accept() :: else -> break od;
  if
  :: waitingPuts == 0 && hasRoom -> promptSender(0); promptSender(1)
  :: else ->
#ifndef NO_STAYING_WANTED
    wanted = 1
#else
    skip
#endif
  fi
}

/* Dirty nodes are updated in any order, which includes the order that the code uses. */
inline settle() {
  do
  :: dirty[0] -> dirty[0] = 0; forward(0)
  :: dirty[1] -> dirty[1] = 0; forward(1)
  :: dirty[NODE] ->
    dirty[NODE] = 0;
    ready = inbox > 0 && running < concurrency;
    if :: wanted -> serveWaiting() :: else fi
  :: else -> break
  od;
  assert(inbox <= capacity && running <= concurrency && (!rejecting || inbox + running <= concurrency));
  assert(!hasRoom || outbox[0] + outbox[1] + waitingPuts == 0 || lateMark[0] || lateMark[1])
}

proctype producer(byte queue) {
  byte sent;
  do
  :: atomic { sent < EACH -> sent++; outbox[queue]++; dirty[queue] = 1; settle() }
  :: atomic { lateMark[queue] -> lateMark[queue] = 0; waits[queue] = 1; wanted = 1 }
  od
}

proctype putter() {
  byte sent;
  do
  :: atomic {
      sent < EACH -> sent++;
      if
      :: waitingPuts == 0 && hasRoom -> accept()
      :: else ->
        waitingPuts++;
#ifndef NO_MARK_BY_A_WAITING_PUT
        wanted = 1
#endif
      fi;
      settle()
    }
  od
}

proctype thread() {
  do
  :: atomic {
      ready -> ready = 0; inbox--; running++;
#ifndef NO_UPDATE_AFTER_A_CLAIM
      dirty[NODE] = 1;
#endif
      settle()
    };
    atomic {
      running--; completed++;
#ifndef NO_UPDATE_AFTER_A_COMMIT
      dirty[NODE] = 1;
#endif
      settle()
    }
  od
}

init {
  atomic {
    if :: rejecting = 0 :: rejecting = 1 fi;
    if :: concurrency = 1 :: concurrency = 2 fi;
    if :: capacity = 1 :: capacity = 2 :: capacity = UNBOUNDED fi;
    run producer(0); run producer(1); run putter(); run thread(); run thread()
  };
  timeout;
  assert(completed == (QUEUES + 1) * EACH)
}
