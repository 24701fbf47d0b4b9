#include "vm/stalls.h"

#include "os/kernel.h"
#include "os/message.h"
#include "vm/pool.h"

#include <string.h>

#define WINDOW (5 * SECOND)

enum { STEPS_PER_DOUBLING = 4, STEP_BITS = 2, THRASHING_PERCENT = 60 };

static size_t bucket_of(uint64_t ns)
{
    unsigned magnitude = floor_log2(ns | STEPS_PER_DOUBLING);
    size_t step = ns >> (magnitude - STEP_BITS) & (STEPS_PER_DOUBLING - 1);
    return smaller((size_t)magnitude * STEPS_PER_DOUBLING + step, LATENCY_BUCKETS - 1);
}

static uint64_t bucket_middle(size_t bucket)
{
    uint64_t base = UINT64_C(1) << bucket / STEPS_PER_DOUBLING;
    return base + base * (2 * (bucket % STEPS_PER_DOUBLING) + 1) / STEPS_PER_DOUBLING / 2;
}

uint64_t stalls_percentile(const struct pool *pool, unsigned percent)
{
    uint64_t total = 0;
    for (size_t bucket = 0; bucket < LATENCY_BUCKETS; bucket++)
        total += pool->latencies[bucket];
    uint64_t seen = 0;
    for (size_t bucket = 0; total > 0 && bucket < LATENCY_BUCKETS; bucket++) {
        seen += pool->latencies[bucket];
        if (seen * 100 >= total * percent)
            return bucket_middle(bucket);
    }
    return 0;
}

/* Distinct pages are counted as HyperLogLog does, in a few hundred bytes. */
static void count_page(struct pool *pool, const void *address)
{
    uintptr_t page = (uintptr_t)address >> pool->page_shift;
    uint64_t hash = ARCH_XXH3(&page, sizeof page);
    uint8_t *best = &pool->thrash.registers[hash % THRASH_REGISTERS];
    *best = (uint8_t)larger(*best, (size_t)__builtin_clzl(hash | THRASH_REGISTERS) + 1);
}

static size_t distinct_pages(const struct pool *pool)
{
    const double bias = 0.718;
    double sum = 0;
    for (size_t i = 0; i < THRASH_REGISTERS; i++)
        sum += 1 / (double)(UINT64_C(1) << pool->thrash.registers[i]);
    return (size_t)(bias * THRASH_REGISTERS * THRASH_REGISTERS / sum);
}

void stall_begin(struct pool *pool, uint64_t now)
{
    if (pool->thrash.stalled_threads++ == 0)
        pool->thrash.stalled_since = now;
}

void stall_end(struct pool *pool, uint64_t began, const void *address, bool is_major)
{
    uint64_t now = kernel_now();
    pool->counters.stall_ns += now - began;
    if (--pool->thrash.stalled_threads == 0)
        pool->thrash.stalled_ns += excess(now, pool->thrash.stalled_since);
    count_page(pool, address);
    if (is_major)
        pool->latencies[bucket_of(now - began)]++;
    if (!pool->reclaimer.is_running)
        stalls_review(pool, now);
}

void stalls_review(struct pool *pool, uint64_t now)
{
    uint64_t elapsed = now - larger(pool->thrash.window_start, pool->opened_at);
    if (elapsed < WINDOW || pool->thrash.was_reported)
        return;
    if (pool->thrash.stalled_threads > 0) {
        pool->thrash.stalled_ns += excess(now, pool->thrash.stalled_since);
        pool->thrash.stalled_since = now;
    }

    /* One pass over much data stalls too, but no budget would help: pages must be coming back. */
    uint64_t majors = pool->counters.major_faults - pool->thrash.majors_at_start;
    unsigned percent = (unsigned)smaller(pool->thrash.stalled_ns * 100 / elapsed, 100);
    size_t data = pool->swap.used + pool_in_use(pool);
    size_t working_set = clamp(distinct_pages(pool), pool->limit + 1, data);
    if (percent >= THRASHING_PERCENT && majors > working_set && pool_may_warn(pool)) {
        say("the program spent %u%% of the last %lu s waiting for pages: the budget of %s is too "
            "small for its working set of about %s; raise ram",
            percent, elapsed / SECOND, SIZE_TEXT(pool->budget),
            SIZE_TEXT(working_set << pool->page_shift));
        pool->thrash.was_reported = true;
    }
    pool->thrash.window_start = now;
    pool->thrash.stalled_ns = 0;
    pool->thrash.majors_at_start = pool->counters.major_faults;
    memset(pool->thrash.registers, 0, sizeof pool->thrash.registers);
}
