#include "os/lock.h"

#include "os/kernel.h"

#include <limits.h>
#include <linux/futex.h>
#include <time.h>

/* Sleeping and waking costs tens of microseconds; most holders are done sooner. */
enum { SPINS = 400 };

static void futex_wait(uint32_t *word, uint32_t value, uint64_t timeout_ns)
{
    struct timespec timeout = {(time_t)(timeout_ns / SECOND), (long)(timeout_ns % SECOND)};
    KERNEL(futex, word, FUTEX_WAIT_PRIVATE, value, timeout_ns == FOREVER ? NULL : &timeout);
}

void lock_wait(struct lock *lock)
{
    for (int spin = 0; spin < SPINS; spin++) {
        if (PEEK(lock->state) == LOCK_FREE && lock_try(lock))
            return;
        arch_relax();
    }
    while (__atomic_exchange_n(&lock->state, LOCK_CONTENDED, __ATOMIC_ACQUIRE) != LOCK_FREE)
        futex_wait(&lock->state, LOCK_CONTENDED, FOREVER);
}

void lock_wake(struct lock *lock)
{
    KERNEL(futex, &lock->state, FUTEX_WAKE_PRIVATE, 1);
}

void event_wait(struct event *event, struct lock *lock, uint64_t timeout_ns)
{
    uint32_t seen = event->sequence;
    event->has_waiters = true;
    lock_release(lock);
    futex_wait(&event->sequence, seen, timeout_ns);
    lock_acquire(lock);
}

void event_signal(struct event *event)
{
    if (!event->has_waiters)
        return;
    event->has_waiters = false;
    POKE(event->sequence, event->sequence + 1);
    KERNEL(futex, &event->sequence, FUTEX_WAKE_PRIVATE, INT_MAX);
}
