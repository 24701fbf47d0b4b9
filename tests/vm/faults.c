/* The fault handler as the program sees it: its own signals, errno, and many threads at once. */
#include "support/blocks.h"
#include "support/children.h"
#include "support/threads.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

static void forget_the_sanitizers_handler(void)
{
    signal(SIGSEGV, SIG_DFL);
}

TestSuite(faults, .timeout = 120, .init = forget_the_sanitizers_handler);

static char *forbidden_page(void)
{
    return mmap(NULL, 4 * KIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void read_from(void *address)
{
    (void)*(volatile char *)address;
}

static void raise_segv(void *unused UNUSED)
{
    raise(SIGSEGV);
}

static void jump_to(void *address)
{
    ((void (*)(void))address)();
}

Test(faults, a_foreign_fault_kills_as_it_would_have)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = filled_block(arena, MIB, 1);
    expect_signal(read_from, (void *)8, SIGSEGV, "");
    expect_signal(read_from, forbidden_page(), SIGSEGV, "");
    expect_signal(read_from, block + GIB, SIGSEGV, "");
    expect_signal(jump_to, block, SIGSEGV, "");
    expect_signal(raise_segv, NULL, SIGSEGV, "");
    spill_close(arena);
    expect_signal(read_from, block, SIGSEGV, "");
}

static sigjmp_buf escape;
static siginfo_t seen;
static volatile int calls;
static const char *cold;
static volatile bool handler_saw_the_data;

static void on_segv(int number UNUSED, siginfo_t *info, void *context UNUSED)
{
    seen = *info;
    calls++;
    handler_saw_the_data = has_pattern(cold, 2 * MIB, 1);
    siglongjmp(escape, 1);
}

Test(faults, the_previous_handler_gets_its_own_signals_and_no_others)
{
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = on_segv, .sa_flags = SA_SIGINFO}, NULL);
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    cold = cold_block(arena, 2 * MIB, 1);
    cr_assert_eq(calls, 0);

    char *forbidden = forbidden_page();
    if (!sigsetjmp(escape, true))
        read_from(forbidden + 5);
    cr_assert(calls == 1 && seen.si_addr == forbidden + 5 && seen.si_code == SEGV_ACCERR);
    cr_assert(handler_saw_the_data);

    if (!sigsetjmp(escape, true))
        raise(SIGSEGV);
    cr_assert(calls == 2 && seen.si_code == SI_TKILL);
    cr_assert(has_pattern(cold, 2 * MIB, 1));
    cr_assert_eq(calls, 2);
    spill_close(arena);
}

Test(faults, an_ignored_raise_leaves_paging_intact)
{
    signal(SIGSEGV, SIG_IGN);
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = cold_block(arena, MIB, 1);
    raise(SIGSEGV);
    cr_assert(has_pattern(block, MIB, 1));
    expect_signal(read_from, forbidden_page(), SIGSEGV, "");
    spill_close(arena);
}

Test(faults, errno_survives_faults_and_frees)
{
    spill_arena *arena = OPEN_ARENA(.ram = 256 * KIB);
    char *block = allocate(arena, MIB);
    *(volatile int *)&errno = EDOM;
    fill_pattern(block, MIB, 1);
    bool is_intact = has_pattern(block, MIB, 1);
    spill_free(arena, block);
    cr_assert(*(volatile int *)&errno == EDOM && is_intact);
    cr_assert_gt(stats_of(arena).major_faults, 0);
    spill_close(arena);
}

enum { THREADS = 8, PAGES = 32, ROUNDS = 4 };

struct shared {
    spill_arena *arena;
    char *block;
    size_t page;
    int failures;
};

static struct shared share_pages(spill_arena *arena, size_t pages)
{
    size_t page = stats_of(arena).page_size;
    return (struct shared){arena, spill_calloc(arena, pages, page), page, 0};
}

static void check_pages(void *argument, size_t index)
{
    struct shared *shared = argument;
    for (size_t i = 0; i < (size_t)PAGES * ROUNDS; i++) {
        /* Some start at the end, which a page that was still arriving would get last. */
        const volatile char *page = shared->block + i % PAGES * shared->page;
        char value = (char)(i % PAGES + 1);
        if (page[index % 2 ? shared->page - 1 : 0] != value ||
            !is_all((const char *)page, shared->page, value))
            __atomic_add_fetch(&shared->failures, 1, __ATOMIC_RELAXED);
    }
}

Test(faults, no_thread_sees_half_a_page)
{
    struct shared shared =
        share_pages(OPEN_ARENA(.frames = 8, .flags = SPILL_QUIET, .page_size = 64 * KIB), PAGES);
    for (size_t i = 0; i < PAGES; i++)
        memset(shared.block + i * shared.page, (int)i + 1, shared.page);
    run_threads(THREADS, check_pages, &shared);
    cr_assert_eq(shared.failures, 0);
    cr_assert_gt(stats_of(shared.arena).pages_in, PAGES);
    spill_close(shared.arena);
}

enum { INCREMENTS = 2000 };

static void increment_or_evict(void *argument, size_t index)
{
    struct shared *shared = argument;
    for (size_t i = 0; i < (size_t)PAGES * ROUNDS; i++) {
        char *page = shared->block + i % PAGES * shared->page;
        for (int n = 0; n < INCREMENTS; n++)
            ((volatile size_t *)page)[index * 8]++;
        if (i % THREADS == index)
            spill_advise(shared->arena, page, shared->page, SPILL_COLD);
    }
}

Test(faults, no_write_is_lost_while_pages_leave)
{
    struct shared shared = share_pages(OPEN_ARENA(.frames = 8, .flags = SPILL_QUIET), PAGES);
    run_threads(THREADS, increment_or_evict, &shared);
    for (size_t i = 0; i < PAGES; i++)
        for (size_t thread = 0; thread < THREADS; thread++)
            cr_assert_eq(((size_t *)(shared.block + i * shared.page))[thread * 8],
                         (size_t)ROUNDS * INCREMENTS);
    cr_assert_gt(stats_of(shared.arena).pages_out, PAGES);
    spill_close(shared.arena);
}

/* One instruction, where the processor has one. */
static void copy_word(void *to, const void *from)
{
#ifdef __x86_64__
    __asm__ volatile("movsq" : "+D"(to), "+S"(from) : : "memory");
#else
    memcpy(to, from, 8);
#endif
}

static void copy_across_boundaries(void *argument, size_t index)
{
    struct shared *shared = argument;
    char *from = shared->block + (6 * index + 1) * shared->page - 4;
    char *to = from + 3 * shared->page;
    for (uint64_t round = 1; round <= ROUNDS; round++) {
        uint64_t word = (index << 56) + round * 0x100000001;
        memcpy(from, &word, sizeof word);
        spill_advise(shared->arena, from, 4 * shared->page, SPILL_COLD);
        copy_word(to, from);
        if (memcmp(to, &word, sizeof word) != 0)
            __atomic_add_fetch(&shared->failures, 1, __ATOMIC_RELAXED);
    }
}

Test(faults, an_instruction_over_four_pages_completes_in_the_smallest_pool)
{
    const char *policies[] = {"fifo", "slim-chance"};
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        struct shared shared = share_pages(
            OPEN_ARENA(.frames = 8, .flags = SPILL_QUIET, .policy = policies[i]), 6UL * 16);
        run_threads(16, copy_across_boundaries, &shared);
        cr_assert_eq(shared.failures, 0);
        cr_assert_gt(stats_of(shared.arena).evicted, 16UL * ROUNDS);
        spill_close(shared.arena);
    }
}
