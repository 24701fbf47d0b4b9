/* Changing the budget while the program runs. peak_memory.c checks that it is kept. */
#include "support/blocks.h"
#include "support/threads.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

TestSuite(budget, .timeout = 120);

/* As the kernel counts it. */
static size_t anonymous_rss(void)
{
    FILE *file = fopen("/proc/self/smaps_rollup", "r");
    cr_assert_not_null(file);
    size_t bytes = 0;
    for (char line[128]; fgets(line, sizeof line, file);)
        if (strncmp(line, "Anonymous:", 10) == 0)
            bytes = strtoul(line + 10, NULL, 10) * KIB;
    fclose(file);
    return bytes;
}

Test(budget, shrinking_returns_the_memory_before_the_call_does)
{
    spill_arena *arena = OPEN_ARENA(.ram = 8 * MIB);
    char *block = filled_block(arena, 7 * MIB, 1);
    size_t before = anonymous_rss();
    cr_assert_eq(spill_set_ram(arena, MIB), 0, "%s", spill_last_error());
    cr_assert_lt(anonymous_rss(), before - 5 * MIB);
    spill_stats stats = stats_of(arena);
    cr_assert(stats.ram_bytes == MIB && stats.resident_bytes <= MIB);
    cr_assert(has_pattern(block, 7 * MIB, 1));
    cr_assert_leq(stats_of(arena).resident_bytes, MIB);
    spill_close(arena);
}

Test(budget, growing_ends_the_paging)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = cold_block(arena, 4 * MIB, 1);
    cr_assert_eq(spill_tune(arena, "ram", "8M"), 0, "%s", spill_last_error());
    cr_assert(has_pattern(block, 4 * MIB, 1) && has_pattern(block, 4 * MIB, 1));
    spill_stats stats = stats_of(arena);
    cr_assert_eq(stats.ram_bytes, 8 * MIB);
    cr_assert_eq(stats.bytes_read, 4 * MIB);
    spill_close(arena);
}

Test(budget, an_impossible_one_leaves_the_old_one_in_force)
{
    spill_arena *arena = OPEN_ARENA(.ram = 4 * MIB);
    char *block = filled_block(arena, 2 * MIB, 1);
    ASSERT_REFUSED(spill_set_ram(arena, 0), EINVAL, "too small");
    ASSERT_REFUSED(spill_tune(arena, "ram", "lots"), EINVAL, "not a size");
    cr_assert_eq(spill_pin(arena, block, 2 * MIB), 0);
    ASSERT_REFUSED(spill_set_ram(arena, MIB), EBUSY, "pinned");
    cr_assert_eq(stats_of(arena).ram_bytes, 4 * MIB);
    cr_assert_eq(spill_unpin(arena, block, 2 * MIB), 0);
    cr_assert_eq(spill_set_ram(arena, MIB), 0);
    spill_close(arena);
}

Test(budget, tables_take_their_room_from_the_frames)
{
    spill_arena *arena = OPEN_ARENA(.ram = 4 * MIB);
    const volatile char *block = allocate(arena, 8 * GIB);
    for (size_t at = 0; at < 8 * GIB; at += 4 * MIB)
        (void)block[at];
    spill_stats stats = stats_of(arena);
    cr_assert_gt(stats.table_bytes, MIB);
    cr_assert_leq(stats.frames * stats.page_size + stats.table_bytes, 4 * MIB + 256 * KIB);
    spill_close(arena);
}

struct resizing {
    spill_arena *arena;
    int working, failures;
};

static void work_or_resize(void *argument, size_t index)
{
    struct resizing *shared = argument;
    int failures = 0;
    if (index == 0) {
        for (uint64_t random = 1; PEEK(shared->working) > 0; usleep(500))
            failures += spill_set_ram(shared->arena, 512 * KIB << next_random(&random) % 4) != 0;
    } else {
        char *block = spill_malloc(shared->arena, MIB);
        for (uint64_t round = 0; round < 3; round++) {
            fill_pattern(block, MIB, index << 8 | round);
            failures += !has_pattern(block, MIB, index << 8 | round);
        }
        __atomic_sub_fetch(&shared->working, 1, __ATOMIC_RELAXED);
    }
    __atomic_add_fetch(&shared->failures, failures, __ATOMIC_RELAXED);
}

Test(budget, it_can_change_under_busy_threads)
{
    struct resizing shared = {OPEN_ARENA(.ram = MIB, .page_size = 16 * KIB), 4, 0};
    run_threads(5, work_or_resize, &shared);
    cr_assert_eq(shared.failures, 0);
    cr_assert_gt(stats_of(shared.arena).pages_out, 0);
    spill_close(shared.arena);
}
