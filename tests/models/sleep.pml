/*
 * Sleeping and waking, as in src/scheduler/{sleep,worker_loop,owner_loop}.ts, whose names this uses.
 *
 * The owner's user code readies two tasks, together or one by one. Each blocks until all have started, so each must get
 * a thread. Once nothing can move, nothing may be left undone. There are two casts, as one with everybody is too large:
 *
 * - Three pool threads. Thread 1 has an async body, whose continuation may block it while its loop sleeps.
 * - The owner's loop and one pool thread, which nudge each other. Tasks do not wait for one another.
 *
 * A hold of the lock is one step, `atomic`. Outside the lock a thread only reads its own bell, which another's hold
 * writes at most once, and takes its own nudge, after which it takes the lock before it reads the bell.
 *
 * Defining a name that starts with NO_ removes one step.
 */

#define OWNER 0
#define WORKERS 3
#define SEATS 4
#define TASKS 2

#define AWAKE 0
#define WATCHING 1
#define ASLEEP 2

#define hasFlights(seat) (seat == 1)

byte bell[SEATS];
bit nudged[SEATS];
bit waiting[SEATS];     /* In the runtime's list of waiters on that bell. */
byte idle[SEATS];       /* Seats, head first, and then zeros. */
byte lane;

bit chore[SEATS];       /* What a nudge was for. */
byte started, finished;
bit turnIsDue;
bit withOwnerLoop;
bit dozes;              /* Whether a wake-up of the owner may go without its notification. */
byte sentry;

/* Scratch, within one d_step. */
hidden byte i, j, head;

inline unlinkIdle(seat) {
  j = 0;
  for (i : 0 .. WORKERS) { if :: idle[i] != seat -> idle[j] = idle[i]; j++ :: else fi }
  idle[WORKERS] = 0
}

inline wake(seat) {
  if :: seat == OWNER && me == OWNER -> turnIsDue = 1 :: else fi;
  if
  :: bell[seat] != AWAKE ->
    if :: seat != OWNER -> unlinkIdle(seat) :: else fi;
    if :: bell[seat] == ASLEEP && !(seat == OWNER && (me == OWNER || dozes)) -> toNotify = toNotify | 1 << seat :: else fi;
    bell[seat] = AWAKE
  :: else
  fi
}

inline nudge(seat) {
  chore[seat] = 1;
  nudged[seat] = 1;
  d_step { wake(seat) }
}

/* The end of a hold that may have added work: the first half of unlockAndNotify. */
inline wakeHelper() {
  d_step {
    do
    :: lane > 0 && idle[0] != 0 ->
      head = idle[0];
      wake(head);
#ifndef NO_DOUBT_OF_A_THREAD_WITH_FLIGHTS
      if :: head != me && !hasFlights(head) -> break :: else fi
#else
      break
#endif
    :: else -> break
    od;
    skip
  }
}

/* The end of a section, which may leave a slight task to the threads at work. */
inline endSection() {
  if
  :: wakeHelper()
#ifndef NO_SENTRY_BEHIND_A_TASK_THAT_IS_LEFT
  :: sentry != 0 && bell[sentry] == ASLEEP
#else
  :: true
#endif
  fi
}

/* The second half, outside the lock: one Atomics.notify at a time. */
inline ring() {
  do
  :: d_step {
      toNotify != 0;
      i = 0;
      do :: toNotify >> i & 1 -> break :: else -> i++ od;
#ifndef NO_NOTIFY
      waiting[i] = 0;
#endif
      toNotify = toNotify ^ 1 << i
    }
  :: else -> break
  od
}

inline fallAsleep() {
#ifndef NO_COMPARISON_IN_FALL_ASLEEP
  if :: bell[me] == WATCHING -> bell[me] = ASLEEP :: else fi;
  asleep = bell[me] != AWAKE
#else
  bell[me] = ASLEEP;
  asleep = 1
#endif
}

inline volunteer() {
  if :: asleep && sentry == 0 && me == 2 -> sentry = me :: true fi
}

/* The first half of Atomics.wait and of Atomics.waitAsync. */
inline startWaiting() {
#ifndef NO_COMPARISON_IN_WAIT
  waiting[me] = bell[me] == ASLEEP
#else
  waiting[me] = 1
#endif
}

inline tidy() {
  if
  :: atomic { nudged[me] -> nudged[me] = 0 }; chore[me] = 0
  :: else
  fi
}

#ifndef NO_NUDGE_IN_THE_SEARCH
#define isNudged nudged[me]
#else
#define isNudged false
#endif

proctype worker(byte me) {
  byte toNotify;
  bit asleep;

drain:
  if
  :: atomic {
      lane > 0 -> lane--; started++;
      if :: sentry == me -> sentry = 0 :: else fi;
#ifndef NO_RING_AFTER_A_CLAIM
      endSection()
#endif
    };
    ring();
    atomic {
      withOwnerLoop || started == TASKS -> finished++;
      if :: withOwnerLoop -> nudge(OWNER) :: else fi;
      wakeHelper()
    };
    ring();
    goto drain
  :: else
  fi;
  tidy();

  /* restBriefly */
  atomic {
    if :: isNudged || lane > 0 -> goto drain :: else fi;
#ifdef NO_SINGLE_HOLD_FOR_SEARCH_AND_WATCH
  };
  atomic {
#endif
    bell[me] = WATCHING;
#ifndef NO_JOIN_IDLE
    d_step {
      if
      :: !hasFlights(me) && (idle[0] == 0 || bell[idle[0]] != WATCHING) ->
        idle[2] = idle[1]; idle[1] = idle[0]; idle[0] = me
      :: else -> i = 0; do :: idle[i] != 0 -> i++ :: else -> break od; idle[i] = me
      fi
    }
#endif
  };

  /* The spin sees a wake-up or ends first. */
  if :: bell[me] == AWAKE -> goto drain :: atomic { fallAsleep(); volunteer(); wakeHelper() } fi;
  ring();
  if :: atomic { asleep -> asleep = 0 } :: else -> goto drain fi;

  /* A nap that times out changes nothing, and one that does not is a park. */
  do
  :: bell[me] == AWAKE -> goto drain
  :: else ->
    startWaiting();
    if :: hasFlights(me) -> started == TASKS :: true fi;
    if
    :: !waiting[me]
#ifndef NO_PATROL
    :: d_step { sentry == me && lane > 0 -> wake(me) }; ring()
#endif
    fi
  od
}

/* A wait from before the owner last woke itself is still pending, and serves again. */
inline park() {
  if :: !parked -> parked = 1; startWaiting() :: else fi
}

inline dozeOrSleep() {
  if :: dozes = 1; hasTimer = 1 :: dozes = 0 fi;
  fallAsleep()
}

/* The owner's event loop, which runs any callback that is due. */
proctype owner() {
  byte me = OWNER, toNotify, toPut = TASKS;
  bit asleep, hasTimer, watching, parked, hasNudged;

  do
  :: atomic {
      toPut > 0 ->
      if :: lane++; toPut-- :: lane = lane + toPut; toPut = 0 fi;
      if :: withOwnerLoop -> nudge(OWNER) :: true fi;
      endSection()
    };
    ring()

  :: atomic { withOwnerLoop && !hasNudged -> hasNudged = 1; nudge(2); wakeHelper() };
    ring()

  /* A turn, and then rest, which watches, dozes or sleeps. */
  :: atomic { turnIsDue -> turnIsDue = 0 };
    tidy();
    atomic {
      if
      :: isNudged -> turnIsDue = 1
      :: else -> bell[me] = WATCHING; if :: watching = 1 :: dozeOrSleep() fi
      fi
    };
    if :: atomic { asleep -> asleep = 0; park() } :: else fi

  /* The timer, perhaps after later turns. A pool thread that gives the notification after all only makes this earlier. */
  :: atomic {
      hasTimer -> hasTimer = 0;
#ifndef NO_END_OF_THE_DOZE
      dozes = 0
#endif
    };
#ifndef NO_LOOK_AFTER_A_DOZE
    if :: bell[me] == AWAKE -> turnIsDue = 1 :: else fi
#endif

  /* watch, once it sees a wake-up or its time is up */
  :: atomic { watching -> watching = 0 };
    if
    :: bell[me] == AWAKE -> turnIsDue = 1
    :: else ->
      atomic { dozeOrSleep() };
#ifdef NO_RESUMING_OF_AN_OWNER_WOKEN_AS_IT_FALLS_ASLEEP
      asleep = 1;
#endif
      if :: atomic { asleep -> asleep = 0; park() } :: else -> turnIsDue = 1 fi
    fi

  /* park has resolved, perhaps for a wake-up that was dealt with since */
  :: atomic { parked && !waiting[me] -> parked = 0 };
    if
    :: bell[me] == AWAKE -> turnIsDue = 1
    :: else ->
#ifndef NO_WATCH_AFTER_A_STALE_WAKE_UP
      watching = 1
#else
      skip
#endif
    fi
  od
}

init {
  atomic {
    if :: withOwnerLoop = 1; turnIsDue = 1 :: run worker(1); run worker(3) fi;
    run worker(2);
    run owner()
  };
  timeout;
  assert(finished == TASKS && !chore[OWNER] && !chore[2])
}
