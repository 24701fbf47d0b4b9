/*
 * Threads update a large mapping at random, with system calls and changes to the mapping among the
 * updates. It checks each result, and prints a sum that does not depend on timing.
 */
#include "util/basics.h"

#include <fcntl.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define CELL (16 * KIB)
#define CHECK(condition) ((condition) ? (void)0 : give_up(#condition))

enum { CELLS = 16384, THREADS = 4, STEPS = 3000, READ_WRITE = PROT_READ | PROT_WRITE };

static char *base;
static uint64_t expected[CELLS];
static int zeros;
static _Thread_local sigjmp_buf escape;

static _Noreturn void give_up(const char *condition)
{
    fprintf(stderr, "not so: %s\n", condition);
    _exit(1);
}

static void on_fault(int number UNUSED, siginfo_t *info, void *context UNUSED)
{
    siglongjmp(escape, info->si_code);
}

static void expect_refusal(volatile uint64_t *word)
{
    switch (sigsetjmp(escape, 1)) {
    case 0:
        *word = 0;
        give_up("a protected page faults");
    case SEGV_ACCERR:
        return;
    default:
        give_up("the code is SEGV_ACCERR");
    }
}

static void disturb(size_t cell, long kind)
{
    uint64_t *word = (uint64_t *)(base + cell * CELL);
    if (kind == 0) {
        CHECK(mprotect(word, CELL, PROT_NONE) == 0);
        expect_refusal(word);
        CHECK(mprotect(word, CELL, READ_WRITE) == 0);
        return;
    }
    if (kind == 1)
        CHECK(read(zeros, word, sizeof *word) == sizeof *word);
    else if (kind == 2)
        CHECK(mmap(word, CELL, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == word);
    else /* locking leaves the page to the kernel, which must then be able to empty it */
        CHECK(__atomic_load_n(word, __ATOMIC_RELAXED) == expected[cell] && mlock(word, 1) == 0 &&
              munlock(word, 1) == 0 && madvise(word, CELL, MADV_DONTNEED) == 0);
    expected[cell] = 0;
}

/* Neighbouring cells belong to different threads. */
static void *update(void *argument)
{
    size_t index = (size_t)argument;
    unsigned short seed[3] = {(unsigned short)index, 2, 3};
    for (int step = 0; step < STEPS; step++) {
        size_t cell = (size_t)nrand48(seed) % (CELLS / THREADS) * THREADS + index % THREADS;
        long kind = nrand48(seed) % 64;
        if (kind < 4)
            disturb(cell, kind);
        CHECK(__atomic_add_fetch((uint64_t *)(base + cell * CELL), 1, __ATOMIC_RELAXED) ==
              ++expected[cell]);
    }
    return NULL;
}

static uint64_t verified_sum(void)
{
    uint64_t sum = 0;
    for (size_t cell = 0; cell < CELLS; cell++) {
        CHECK(*(uint64_t *)(base + cell * CELL) == expected[cell]);
        sum = sum * 31 + expected[cell];
    }
    return sum;
}

int main(void)
{
    zeros = open("/dev/zero", O_RDONLY);
    base = mmap(NULL, CELLS * CELL, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO};
    CHECK(zeros >= 0 && base != MAP_FAILED && sigaction(SIGSEGV, &action, NULL) == 0);
    for (size_t cell = 0; cell < CELLS; cell++)
        *(uint64_t *)(base + cell * CELL) = expected[cell] = cell + 1;

    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        CHECK(pthread_create(&threads[i], NULL, update, (void *)i) == 0);
    for (size_t i = 0; i < THREADS; i++)
        CHECK(pthread_join(threads[i], NULL) == 0);

    pid_t child = fork();
    update((void *)(size_t)(THREADS + (child == 0)));
    uint64_t sum = verified_sum();
    if (child == 0)
        _exit(0);
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    printf("%lx\n", sum);
    return 0;
}
