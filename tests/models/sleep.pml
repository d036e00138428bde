/*
 * Sleeping and waking, as in src/scheduler/{sleep,worker_loop,owner_loop}.ts, whose names this uses.
 *
 * Users' code on the owner makes two tasks ready, together or one by one. Once no process can move, both must have
 * finished, and all maintenance must be done. One model of every thread is too large, so there are two configurations:
 *
 * - Three pool threads. Each task blocks until both have started, so each must get its own thread. Thread 1 has an
 *   async body, whose continuation may block it while its loop sleeps.
 * - The owner's loop and one pool thread, which request maintenance of each other. Tasks do not wait for one another.
 *
 * A hold of the lock is one `atomic` block. That is sound because, outside the lock, a thread does only two things. It
 * reads its own sleep state, which another thread's hold writes at most once. And it clears its own maintenance
 * request, after which it takes the lock before it reads its sleep state.
 *
 * Defining a name that starts with NO_ removes one safeguard, which must make the final assertion fail.
 */

#define OWNER 0
#define POOL_THREADS 3
#define WORKERS 4
#define TASKS 2

#define AWAKE 0
#define SLEEPY 1
#define ASLEEP 2

#define hasOpenWork(worker) (worker == 1)

byte sleepState[WORKERS];
bit needsMaintenance[WORKERS];
bit waiting[WORKERS];           /* Whether the runtime has a waiter on that worker's sleep state. */
byte idle[WORKERS];             /* The idle list: workers, head first, and then zeros. */
byte readyQueue;                /* How many tasks the pool's ready queue holds. */

bit maintenanceDue[WORKERS];    /* Stands for the work that maintenance was requested for. */
byte started, finished;
bit turnIsDue;
bit withOwnerLoop;              /* Selects the second configuration. */
bit defersWake;                 /* Whether a waker may skip notifying the owner. */

/* Scratch, within one d_step. */
hidden byte i, j, head;

inline unlinkIdle(worker) {
  j = 0;
  for (i : 0 .. POOL_THREADS) { if :: idle[i] != worker -> idle[j] = idle[i]; j++ :: else fi }
  idle[POOL_THREADS] = 0
}

inline wake(worker) {
  if :: worker == OWNER && me == OWNER -> turnIsDue = 1 :: else fi;
  if
  :: sleepState[worker] != AWAKE ->
    if :: worker != OWNER -> unlinkIdle(worker) :: else fi;
    if
    :: sleepState[worker] == ASLEEP && !(worker == OWNER && (me == OWNER || defersWake)) ->
      toNotify = toNotify | 1 << worker
    :: else
    fi;
    sleepState[worker] = AWAKE
  :: else
  fi
}

inline requestMaintenance(worker) {
  maintenanceDue[worker] = 1;
  needsMaintenance[worker] = 1;
  d_step { wake(worker) }
}

/* The end of a hold that may have added work: the first half of unlockAndNotify. */
inline wakeHelper() {
  d_step {
    do
    :: readyQueue > 0 && idle[0] != 0 ->
      head = idle[0];
      wake(head);
#ifndef NO_SECOND_WAKE_AFTER_A_THREAD_WITH_OPEN_WORK
      if :: head != me && !hasOpenWork(head) -> break :: else fi
#else
      break
#endif
    :: else -> break
    od;
    skip
  }
}

/* The second half, outside the lock: one Atomics.notify at a time. */
inline notifyWoken() {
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
  if :: sleepState[me] == SLEEPY -> sleepState[me] = ASLEEP :: else fi;
  asleep = sleepState[me] != AWAKE
#else
  sleepState[me] = ASLEEP;
  asleep = 1
#endif
}

/* How Atomics.wait and Atomics.waitAsync begin: compare the word and add a waiter, atomically. */
inline startWaiting() {
#ifndef NO_COMPARISON_IN_WAIT
  waiting[me] = sleepState[me] == ASLEEP
#else
  waiting[me] = 1
#endif
}

inline maintain() {
  if
  :: atomic { needsMaintenance[me] -> needsMaintenance[me] = 0 }; maintenanceDue[me] = 0
  :: else
  fi
}

#ifndef NO_MAINTENANCE_REQUEST_IN_THE_SEARCH
#define seesRequest needsMaintenance[me]
#else
#define seesRequest false
#endif

proctype poolThread(byte me) {
  byte toNotify;
  bit asleep;

drain:
  if
  :: atomic {
      readyQueue > 0 -> readyQueue--; started++;
#ifndef NO_WAKE_AFTER_A_CLAIM
      wakeHelper()
#endif
    };
    notifyWoken();
    atomic {
      withOwnerLoop || started == TASKS -> finished++;
      if :: withOwnerLoop -> requestMaintenance(OWNER) :: else fi;
      wakeHelper()
    };
    notifyWoken();
    goto drain
  :: else
  fi;
  maintain();

  /* restBriefly */
  atomic {
    if :: seesRequest || readyQueue > 0 -> goto drain :: else fi;
#ifdef NO_SINGLE_HOLD_FOR_SEARCH_AND_GET_SLEEPY
  };
  atomic {
#endif
    sleepState[me] = SLEEPY;
#ifndef NO_JOIN_IDLE
    d_step {
      if
      :: !hasOpenWork(me) && (idle[0] == 0 || sleepState[idle[0]] != SLEEPY) ->
        idle[2] = idle[1]; idle[1] = idle[0]; idle[0] = me
      :: else -> i = 0; do :: idle[i] != 0 -> i++ :: else -> break od; idle[i] = me
      fi
    }
#endif
  };

  /* The spin either sees a wake-up, or ends and the thread falls asleep. */
  if :: sleepState[me] == AWAKE -> goto drain :: atomic { fallAsleep(); wakeHelper() } fi;
  notifyWoken();
  if :: atomic { asleep -> asleep = 0 } :: else -> goto drain fi;

  /* park. blockBriefly is left out: it either times out, which changes nothing, or behaves like park. */
  do
  :: sleepState[me] == AWAKE -> goto drain
  :: else ->
    startWaiting();
    if :: hasOpenWork(me) -> started == TASKS :: true fi;
    !waiting[me]
  od
}

/* If a wait is still pending from before the owner last woke itself, it serves for this sleep too. */
inline park() {
  if :: !parked -> parked = 1; startWaiting() :: else fi
}

inline ownerFallAsleep() {
  if :: defersWake = 1; hasTimer = 1 :: defersWake = 0 fi;
  fallAsleep()
}

/* The owner's event loop, which runs any callback that is due. */
proctype owner() {
  byte me = OWNER, toNotify, toPut = TASKS;
  bit asleep, hasTimer, polling, parked, hasRequested;

  do
  :: atomic {
      toPut > 0 ->
      if :: readyQueue++; toPut-- :: readyQueue = readyQueue + toPut; toPut = 0 fi;
      if :: withOwnerLoop -> requestMaintenance(OWNER) :: true fi;
      wakeHelper()
    };
    notifyWoken()

  :: atomic { withOwnerLoop && !hasRequested -> hasRequested = 1; requestMaintenance(2); wakeHelper() };
    notifyWoken()

  /* A turn, and then #rest, which polls or sleeps. */
  :: atomic { turnIsDue -> turnIsDue = 0 };
    maintain();
    atomic {
      if
      :: seesRequest -> turnIsDue = 1
      :: else -> sleepState[me] = SLEEPY; if :: polling = 1 :: ownerFallAsleep() fi
      fi
    };
    if :: atomic { asleep -> asleep = 0; park() } :: else fi

  /* #onTimer, perhaps after later turns. flushOwnerWake is left out, as it only makes the owner resume sooner. */
  :: atomic {
      hasTimer -> hasTimer = 0;
#ifndef NO_END_OF_DEFERRAL_BY_THE_TIMER
      defersWake = 0
#endif
    };
#ifndef NO_CHECK_FOR_A_DEFERRED_WAKE_UP
    if :: sleepState[me] == AWAKE -> turnIsDue = 1 :: else fi
#endif

  /* #poll, once it sees a wake-up or its time is up. */
  :: atomic { polling -> polling = 0 };
    if
    :: sleepState[me] == AWAKE -> turnIsDue = 1
    :: else ->
      atomic { ownerFallAsleep() };
#ifdef NO_RESUMING_OF_AN_OWNER_WOKEN_AS_IT_FALLS_ASLEEP
      asleep = 1;
#endif
      if :: atomic { asleep -> asleep = 0; park() } :: else -> turnIsDue = 1 fi
    fi

  /* park has resolved, perhaps for a wake-up that has been handled already. */
  :: atomic { parked && !waiting[me] -> parked = 0 };
    if
    :: sleepState[me] == AWAKE -> turnIsDue = 1
    :: else ->
#ifndef NO_POLL_AFTER_A_STALE_WAKE_UP
      polling = 1
#else
      skip
#endif
    fi
  od
}

init {
  atomic {
    if :: withOwnerLoop = 1; turnIsDue = 1 :: run poolThread(1); run poolThread(3) fi;
    run poolThread(2);
    run owner()
  };
  timeout;
  assert(finished == TASKS && !maintenanceDue[OWNER] && !maintenanceDue[2])
}
