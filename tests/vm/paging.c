/* What goes to swap and comes back, and in what requests, as the counters tell it. */
#include "policy/policy.h"
#include "support/blocks.h"

#include <unistd.h>

TestSuite(paging, .timeout = 120);

#define EXACT (SPILL_ON_DEMAND | SPILL_NO_READ_AHEAD)

Test(paging, clean_pages_are_never_written_again)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = cold_block(arena, 4 * MIB, 1);
    spill_stats before = stats_of(arena);
    cr_assert_eq(before.bytes_written, 4 * MIB);
    cr_assert(has_pattern(block, 4 * MIB, 1) && has_pattern(block, 4 * MIB, 1));
    spill_stats after = stats_of(arena);
    cr_assert_geq(after.bytes_read, 7 * MIB);
    cr_assert_eq(after.pages_out, before.pages_out);
    spill_close(arena);
}

Test(paging, pages_of_zeros_are_never_written)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = allocate(arena, 4 * MIB);
    memset(block, 0, 4 * MIB);
    cr_assert(is_all(block, 4 * MIB, 0));
    spill_stats stats = stats_of(arena);
    cr_assert_gt(stats.evicted, 0);
    cr_assert_eq(stats.pages_out + stats.pages_in + stats.swap_used_bytes, 0);
    spill_close(arena);
}

Test(paging, a_page_that_becomes_zeros_gives_up_its_slot)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = cold_block(arena, 2 * MIB, 1);
    memset(block, 0, 2 * MIB);
    block[2 * MIB - 1] = 1;
    advise(arena, block, 2 * MIB, SPILL_COLD);
    flush_cache(arena);
    cr_assert_eq(stats_of(arena).pages_swapped, 1);
    cr_assert(is_all(block, 2 * MIB - 1, 0) && block[2 * MIB - 1] == 1);
    spill_close(arena);
}

Test(paging, each_kind_of_fault_has_its_own_counter)
{
    spill_arena *arena = OPEN_ARENA(.frames = 8, .flags = EXACT, .policy = "clock");
    size_t page = stats_of(arena).page_size;
    volatile char *block = allocate(arena, 32 * page);

    (void)block[0];
    spill_stats stats = stats_of(arena);
    cr_assert(stats.zero_faults == 1 && stats.pages_dirty == 0 && stats.pages_free == 7);
    cr_assert(stats.resident_bytes == page && stats.arena_resident_bytes == page);
    block[0] = 1;
    stats = stats_of(arena);
    cr_assert(stats.first_write_faults == 1 && stats.pages_dirty == 1);

    advise(arena, (char *)block, page, SPILL_COLD);
    stats = stats_of(arena);
    cr_assert(stats.pages_cached == 1 && stats.pages_swapped == 1 && stats.evicted == 1);
    cr_assert(stats.queued_for_flush == 1 && stats.write_requests == 1 && stats.passes == 1);
    cr_assert(block[0] == 1 && stats_of(arena).cache_faults == 1 && stats_of(arena).pages_in == 0);

    /* The ninth page sends the clock round: it hides all eight, and evicts the first. */
    for (size_t i = 1; i <= 8; i++)
        (void)block[i * page];
    cr_assert_eq(stats_of(arena).soft_faults, 0);
    (void)block[7 * page];
    stats = stats_of(arena);
    cr_assert(stats.soft_faults == 1 && stats.pages_hidden == 7 && stats.major_faults == 0);
    cr_assert(stats.pages_active + stats.pages_inactive == 8 && stats.latency_p50_ns == 0);
    cr_assert_eq(stats.working_set_bytes, 2 * page);

    cr_assert_eq(block[0], 1);
    stats = stats_of(arena);
    cr_assert(stats.major_faults == 1 && stats.arena_major_faults == 1 && stats.pages_in == 1);
    cr_assert(stats.read_requests == 1 && stats.bytes_read == page && stats.stall_ns > 0);
    cr_assert(stats.latency_p50_ns > 0 && stats.latency_p99_ns >= stats.latency_p50_ns);
    cr_assert(stats.swap_file_bytes >= stats.swap_used_bytes && stats.io_errors == 0);
    spill_close(arena);
}

Test(paging, counters_only_grow_under_every_policy)
{
    for (const struct policy_class *const *class = policy_classes; *class; class ++) {
        spill_arena *arena = OPEN_ARENA(.frames = 32, .policy = (*class)->name);
        uint64_t before[sizeof(spill_stats) / 8] = {0};
        for (uint64_t round = 0; round < 2; round++) {
            char *block = filled_block(arena, 192 * KIB, round);
            cr_assert(has_pattern(block, 192 * KIB, round));
            spill_free(arena, block);

            spill_stats stats = stats_of(arena);
            uint64_t now[COUNT_OF(before)];
            memcpy(now, &stats, sizeof now);
            for (size_t i = offsetof(spill_stats, major_faults) / 8; i < COUNT_OF(now); i++)
                cr_assert_geq(now[i], before[i], "%s, field %zu", (*class)->name, i);
            memcpy(before, now, sizeof now);
        }
        spill_close(arena);
    }
}

Test(paging, the_reclaimer_frees_frames_before_they_are_needed)
{
    spill_arena *arena = OPEN_ARENA(.frames = 256, .flags = SPILL_NO_READ_AHEAD);
    filled_block(arena, 256 * stats_of(arena).page_size, 1);
    while (stats_of(arena).pages_cached < 256 / 32)
        usleep(1000);
    cr_assert_lt(stats_of(arena).evicted, 256 / 4);
    spill_close(arena);
}

Test(paging, writes_go_in_runs)
{
    for (int uses_ring = 0; uses_ring < 2; uses_ring++) {
        spill_arena *arena = OPEN_ARENA(.ram = 4 * MIB, .page_size = (size_t)getpagesize(),
                                        .flags = uses_ring ? 0 : SPILL_NO_IO_URING);
        filled_block(arena, 12 * MIB, 1);
        spill_stats stats = stats_of(arena);
        cr_assert_geq(stats.bytes_written, 7 * MIB);
        cr_assert_geq(stats.bytes_written / stats.write_requests, 32 * KIB);
        spill_close(arena);
    }
}

enum { SCAN_PAGES = 1024 };

struct scan {
    uint64_t flags;
    enum spill_advice advice;
    size_t streams; /* that share the block evenly, and take turns */
    long step;
    size_t touches; /* by each */
};

/* Touches cold pages, and gives the counters; all reads are the scan's own. */
static spill_stats run_scan(struct scan scan)
{
    spill_arena *arena = OPEN_ARENA(.frames = 512, .flags = scan.flags);
    size_t page = stats_of(arena).page_size;
    char *block = allocate(arena, SCAN_PAGES * page);
    for (size_t i = 0; i < SCAN_PAGES; i++)
        *(size_t *)(block + i * page) = i + 1;
    advise(arena, block, SCAN_PAGES * page, SPILL_COLD);
    flush_cache(arena);
    advise(arena, block, SCAN_PAGES * page, SPILL_RANDOM);
    advise(arena, block, SCAN_PAGES * page, scan.advice);

    for (size_t touch = 0; touch < scan.touches * scan.streams; touch++) {
        size_t start =
            scan.step < 0 ? SCAN_PAGES - 1 : touch % scan.streams * SCAN_PAGES / scan.streams;
        size_t i = (start + touch / scan.streams * (size_t)scan.step) % SCAN_PAGES;
        cr_assert_eq(*(size_t *)(block + i * page), i + 1);
    }
    spill_stats stats = stats_of(arena);
    spill_close(arena);
    return stats;
}

static void assert_read_in_runs(struct scan scan)
{
    spill_stats stats = run_scan(scan);
    cr_assert_lt(stats.read_requests, SCAN_PAGES / 4);
    cr_assert_gt(stats.read_ahead_used, SCAN_PAGES * 3 / 4);
    cr_assert_lt(stats.pages_in, SCAN_PAGES * 5 / 4);
}

Test(paging, a_forward_scan_is_read_ahead)
{
    assert_read_in_runs((struct scan){0, SPILL_NORMAL, 1, 1, SCAN_PAGES});
    assert_read_in_runs((struct scan){SPILL_NO_IO_URING, SPILL_NORMAL, 1, 1, SCAN_PAGES});
}

Test(paging, a_backward_scan_is_read_ahead)
{
    assert_read_in_runs((struct scan){0, SPILL_NORMAL, 1, -1, SCAN_PAGES});
}

Test(paging, interleaved_scans_are_read_ahead)
{
    assert_read_in_runs((struct scan){0, SPILL_NORMAL, 2, 1, SCAN_PAGES / 2});
}

Test(paging, a_strided_scan_is_read_ahead_without_the_gaps)
{
    for (long step = -5; step <= 5; step += 10) {
        spill_stats stats = run_scan((struct scan){0, SPILL_NORMAL, 1, step, 200});
        cr_assert_gt(stats.read_ahead_used, 180);
        cr_assert_lt(stats.pages_in, 220);
    }
}

Test(paging, read_ahead_can_be_turned_off)
{
    const struct scan scans[] = {{SPILL_NO_READ_AHEAD, SPILL_NORMAL, 1, 1, 100},
                                 {0, SPILL_RANDOM, 1, 1, 100}};
    for (size_t i = 0; i < COUNT_OF(scans); i++) {
        spill_stats stats = run_scan(scans[i]);
        cr_assert(stats.pages_in == 100 && stats.major_faults == 100);
        cr_assert_eq(stats.read_ahead_used, 0);
    }
}

Test(paging, sequential_advice_reads_ahead_from_the_first_fault)
{
    cr_assert_eq(run_scan((struct scan){0, SPILL_NORMAL, 1, 1, 1}).pages_in, 1);
    cr_assert_gt(run_scan((struct scan){0, SPILL_SEQUENTIAL, 1, 1, 1}).pages_in, 1);
}

Test(paging, random_touches_read_little_else)
{
    spill_arena *arena = OPEN_ARENA(.frames = 64);
    size_t page = stats_of(arena).page_size;
    const volatile char *block = cold_block(arena, SCAN_PAGES * page, 1);
    uint64_t random = 1;
    for (int i = 0; i < 400; i++)
        (void)block[next_random(&random) % SCAN_PAGES * page];
    cr_assert_lt(stats_of(arena).pages_in, 500);
    spill_close(arena);
}
