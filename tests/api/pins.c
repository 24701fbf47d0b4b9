#include "support/blocks.h"
#include "support/children.h"
#include "support/threads.h"

#include <errno.h>
#include <unistd.h>

TestSuite(pins, .timeout = 120);

#define SIZE (256 * KIB)

Test(pins, plain_system_calls_can_use_pinned_memory_under_pressure)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = cold_block(arena, SIZE, 1);
    int fd = filled_file(SIZE, 2);
    cr_assert_eq(pread(fd, block, SIZE, 0), -1, "the block was not cold");

    cr_assert_eq(spill_pin(arena, block, SIZE), 0);
    flush_cache(arena);
    advise(arena, block, SIZE, SPILL_COLD);
    cr_assert(has_pattern(block, SIZE, 1));
    cr_assert_eq(pread(fd, block, SIZE, 0), (ssize_t)SIZE);

    cr_assert_eq(spill_unpin(arena, block, SIZE), 0);
    flush_cache(arena);
    cr_assert_eq(stats_of(arena).arena_resident_bytes, 0);
    cr_assert(has_pattern(block, SIZE, 2), "the kernel's write was lost");
    spill_close(arena);
}

Test(pins, they_nest_and_cover_every_page_that_they_touch)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    size_t page = stats_of(arena).page_size;
    char *block = allocate(arena, SIZE);
    cr_assert_eq(spill_pin(arena, block + page - 1, 2), 0);
    cr_assert_eq(spill_pin(arena, block + page, 2 * page), 0);
    cr_assert_eq(spill_pin(arena, block + 3 * page + 1, 0), 0);
    cr_assert_eq(stats_of(arena).pages_pinned, 3);
    ASSERT_REFUSED(spill_unpin(arena, block, 4 * page), EINVAL, "not all pinned");
    cr_assert_eq(spill_unpin(arena, block + page - 1, 2), 0);
    cr_assert_eq(spill_unpin(arena, block + page + 1, 0), 0);
    cr_assert_eq(stats_of(arena).pages_pinned, 2);
    cr_assert_eq(spill_unpin(arena, block + page, 2 * page), 0);
    cr_assert_eq(stats_of(arena).pages_pinned, 0);
    ASSERT_REFUSED(spill_unpin(arena, block, 1), EINVAL, "not all pinned");
    spill_close(arena);
}

Test(pins, too_many_are_refused_whole_and_paging_goes_on)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = filled_block(arena, 2 * MIB, 1);
    ASSERT_REFUSED(spill_pin(arena, block, 2 * MIB), ENOMEM, "raise ram");
    cr_assert_eq(spill_pin(arena, block, 3 * SIZE), 0);
    ASSERT_REFUSED(spill_pin(arena, block + MIB, SIZE), ENOMEM, "768 KiB is pinned already");
    spill_stats stats = stats_of(arena);
    cr_assert_eq(stats.pages_pinned * stats.page_size, 3 * SIZE);
    cr_assert(has_pattern(block, 2 * MIB, 1));
    spill_close(arena);
}

Test(pins, memory_outside_the_arena_is_refused)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = allocate(arena, SIZE);
    ASSERT_REFUSED(spill_pin(arena, &block, 1), EINVAL, "not memory of this arena");
    ASSERT_REFUSED(spill_pin(arena, block, SIZE_MAX), EINVAL, "not memory of this arena");
    ASSERT_REFUSED(spill_unpin(arena, NULL, 1), EINVAL, "not memory of this arena");
    spill_close(arena);
}

enum { PAGES = 48, THREADS = 6 };

struct contest {
    spill_arena *arena;
    char *block;
    size_t page;
    int fd;
};

static void pin_and_read(void *argument, size_t index)
{
    const struct contest *contest = argument;
    uint64_t random = index;
    for (int step = 0; step < 100; step++) {
        char *place = contest->block + next_random(&random) % PAGES * contest->page + index * 64;
        memset(place, 0, 64);
        REQUIRE(spill_pin(contest->arena, place, 64) == 0);
        REQUIRE(pread(contest->fd, place, 64, 0) == 64);
        REQUIRE(spill_unpin(contest->arena, place, 64) == 0);
        spill_advise(contest->arena, place, step % 2 ? 64 : 0, SPILL_COLD);
        REQUIRE(has_pattern(place, 64, 1));
    }
}

Test(pins, they_hold_while_other_threads_evict)
{
    spill_arena *arena = OPEN_ARENA(.frames = 16, .flags = SPILL_QUIET);
    size_t page = stats_of(arena).page_size;
    struct contest contest = {arena, allocate(arena, PAGES * page), page, filled_file(64, 1)};
    run_threads(THREADS, pin_and_read, &contest);
    cr_assert_eq(stats_of(arena).pages_pinned, 0);
    spill_close(arena);
}
