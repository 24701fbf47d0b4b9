/* Copy-on-write copies of blocks and of arenas. */
#include "support/blocks.h"
#include "support/children.h"
#include "support/threads.h"

#include <errno.h>
#include <unistd.h>

TestSuite(clones, .timeout = 120);

#define PART (256 * KIB)

static uint64_t requests(spill_arena *arena)
{
    spill_stats stats = stats_of(arena);
    return stats.read_requests + stats.write_requests;
}

static char *clone_of(spill_arena *arena, const void *block)
{
    char *copy = spill_clone(arena, block);
    cr_assert_not_null(copy, "%s", spill_last_error());
    return copy;
}

static spill_arena *clone_arena(spill_arena *arena)
{
    spill_arena *copy;
    cr_assert_eq(spill_clone_arena(&copy, arena), 0, "%s", spill_last_error());
    return copy;
}

/* Its five parts are swapped, resident and clean, dirty, pinned, and untouched. */
static char *mixed_block(spill_arena *arena)
{
    char *block = allocate(arena, 5 * PART);
    fill_pattern(block, PART, 0);
    fill_pattern(block + PART, PART, 1);
    flush_cache(arena);
    advise(arena, block, 5 * PART, SPILL_RANDOM);
    cr_assert(has_pattern(block + PART, PART, 1));
    fill_pattern(block + 2 * PART, PART, 2);
    fill_pattern(block + 3 * PART, PART, 3);
    cr_assert_eq(spill_pin(arena, block + 3 * PART, PART), 0);
    return block;
}

static bool is_mixed(const char *block)
{
    bool holds = is_all(block + 4 * PART, PART, 0);
    for (size_t part = 0; part < 4; part++)
        holds &= has_pattern(block + part * PART, PART, part);
    return holds;
}

Test(clones, a_block_in_every_state_is_cloned_without_io)
{
    for (int writes_copy = 0; writes_copy < 2; writes_copy++) {
        spill_arena *arena = OPEN_ARENA(.ram = 2 * MIB, .page_size = 32 * KIB);
        char *block = mixed_block(arena);
        uint64_t before = requests(arena);
        char *copy = clone_of(arena, block);
        cr_assert_eq(requests(arena), before);
        cr_assert_eq(stats_of(arena).cow_faults, 0);

        /* The kernel writes without faulting, so the pinned part must still be the original's. */
        int fd = filled_file(PART, 3);
        cr_assert_eq(read(fd, block + 3 * PART, PART), (ssize_t)PART);
        close(fd);

        fill_pattern(writes_copy ? copy : block, 5 * PART, 9);
        cr_assert_gt(stats_of(arena).cow_faults, 0);
        for (int round = 0; round < 2; round++, flush_cache(arena))
            cr_assert(is_mixed(writes_copy ? block : copy) &&
                      has_pattern(writes_copy ? copy : block, 5 * PART, 9));
        spill_close(arena);
    }
}

Test(clones, one_write_copies_one_page)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = cold_block(arena, 2 * MIB, 1);
    spill_stats before = stats_of(arena);
    char *copy = clone_of(arena, block);
    copy[MIB] ^= 1;
    flush_cache(arena);
    spill_stats after = stats_of(arena);
    cr_assert(after.cow_faults == 1 && after.pages_in == 1);
    cr_assert_eq(after.pages_swapped, before.pages_swapped + 1);
    cr_assert(has_pattern(block, 2 * MIB, 1) && copy[MIB] == (block[MIB] ^ 1));
    spill_close(arena);
}

Test(clones, shared_pages_are_written_once_and_freed_with_their_last_user)
{
    enum { COPIES = 5 };
    spill_arena *arena = OPEN_ARENA(.ram = 2 * MIB, .page_size = 32 * KIB);
    for (size_t round = 0; round < 2; round++) {
        char *copies[COPIES] = {filled_block(arena, 2 * PART, round)};
        for (size_t i = 1; i < COPIES; i++)
            copies[i] = clone_of(arena, copies[i - 1]);
        if (round == 1)
            flush_cache(arena);
        cr_assert_eq(stats_of(arena).bytes_written, round * 2 * PART);
        for (size_t i = 0; i < COPIES; i++) {
            if (i % 2 == 0)
                cr_assert(has_pattern(copies[i], 2 * PART, round));
            spill_free(arena, copies[i]);
            spill_trim(arena);
        }
        spill_stats stats = stats_of(arena);
        cr_assert_eq(stats.swap_used_bytes + stats.resident_bytes + stats.cow_faults, 0);
    }
    spill_close(arena);
}

Test(clones, blocks_smaller_than_a_page_are_copied)
{
    spill_arena *arena = OPEN_ARENA(.ram = 2 * MIB, .page_size = 256 * KIB);
    for (size_t size = 8; size < MIB; size *= 11) {
        char *block = filled_block(arena, size, size);
        char *copy = clone_of(arena, block);
        memset(block, 0, size);
        cr_assert(has_pattern(copy, size, size));
    }
    ASSERT_NO_BLOCK(spill_clone(arena, NULL), EINVAL, "no block");
    spill_close(arena);
}

Test(clones, an_arena_is_cloned_without_io_and_either_may_close_first)
{
    for (int keeps_copy = 0; keeps_copy < 2; keeps_copy++) {
        spill_arena *arena = OPEN_ARENA(.ram = 2 * MIB, .page_size = 32 * KIB);
        char *block = mixed_block(arena);
        char *small = filled_block(arena, 40, 7);
        uint64_t before = requests(arena);
        spill_arena *copy = clone_arena(arena);
        cr_assert_eq(requests(arena), before);
        cr_assert_eq(stats_of(copy).arena_allocated_bytes, stats_of(arena).arena_allocated_bytes);

        char *blocks[] = {block, spill_translate(copy, arena, block)};
        char *smalls[] = {small, spill_translate(copy, arena, small)};
        memset(blocks[!keeps_copy] + PART / 2, 1, 4 * PART);
        memset(smalls[!keeps_copy], 1, 40);
        spill_close(keeps_copy ? arena : copy);
        cr_assert(is_mixed(blocks[keeps_copy]) && has_pattern(smalls[keeps_copy], 40, 7));

        spill_arena *kept = keeps_copy ? copy : arena;
        spill_free(kept, blocks[keeps_copy]);
        spill_free(kept, smalls[keeps_copy]);
        spill_trim(kept);
        spill_stats stats = stats_of(kept);
        cr_assert_eq(stats.arena_allocated_bytes + stats.swap_used_bytes + stats.resident_bytes, 0);
        spill_close(kept);
    }
}

Test(clones, a_cloned_arena_knows_which_blocks_are_free)
{
    enum { COUNT = 600 };
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *blocks[COUNT];
    for (size_t i = 0; i < COUNT; i++)
        blocks[i] = filled_block(arena, i % 100 ? 400 : 100 * KIB, i);
    for (size_t i = COUNT / 2; i < COUNT; i += 2)
        spill_free(arena, blocks[i]);
    spill_free(arena, filled_block(arena, 3000, 1)); /* leaves an empty slab */

    spill_arena *copy = clone_arena(arena);
    char *fresh[COUNT];
    for (size_t i = 0; i < COUNT; i++) {
        size_t size = i % 100 ? 400 : 100 * KIB;
        cr_assert(is_all(fresh[i] = spill_calloc(copy, 1, size), size, 0));
    }
    for (size_t i = 0; i < COUNT; i++) {
        spill_free(copy, fresh[i]);
        if (i >= COUNT / 2 && i % 2 == 0)
            continue;
        char *twin = spill_translate(copy, arena, blocks[i]);
        cr_assert(has_pattern(twin, 400, i));
        spill_free(copy, twin);
    }
    spill_trim(copy);
    cr_assert_eq(stats_of(copy).arena_allocated_bytes, 0);
    spill_close(copy);
    spill_close(arena);
}

Test(clones, an_empty_arena_clones_and_outside_addresses_translate_to_themselves)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    spill_arena *copy = clone_arena(arena);
    cr_assert(has_pattern(filled_block(copy, 64, 1), 64, 1));
    cr_assert_null(spill_translate(copy, arena, NULL));
    cr_assert_eq(spill_translate(copy, arena, &copy), &copy);
    spill_close(copy);
    spill_close(arena);
}

Test(clones, copies_settle_for_less_address_space_when_it_runs_short)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    char *block = filled_block(arena, PART, 1);
    for (int i = 0; i < 40; i++)
        cr_assert(has_pattern(spill_translate(clone_arena(arena), arena, block), 8, 1));
}

struct busy {
    spill_arena *arena;
    char *block;
    bool is_done;
};

static void clone_or_allocate(void *argument, size_t index)
{
    struct busy *busy = argument;
    for (size_t step = 0; index > 0 && !PEEK(busy->is_done); step++) {
        spill_free(busy->arena, spill_malloc(busy->arena, 16 << step % 14));
        spill_trim(busy->arena);
        REQUIRE(has_pattern(busy->block, 8 * KIB, 1));
    }
    for (int round = 0; index == 0 && round < 50; round++) {
        spill_arena *copy;
        REQUIRE(spill_clone_arena(&copy, busy->arena) == 0);
        for (size_t size = 16; size < MIB; size *= 4)
            spill_free(copy, spill_malloc(copy, size));
        REQUIRE(has_pattern(spill_translate(copy, busy->arena, busy->block), 8 * KIB, 1));
        spill_close(copy);
    }
    POKE(busy->is_done, true);
}

Test(clones, other_threads_may_read_and_allocate_while_an_arena_is_cloned)
{
    struct busy busy = {OPEN_ARENA(.ram = MIB), .is_done = false};
    busy.block = filled_block(busy.arena, 8 * KIB, 1);
    run_threads(4, clone_or_allocate, &busy);
    spill_free(busy.arena, busy.block);
    spill_trim(busy.arena);
    spill_stats stats = stats_of(busy.arena);
    cr_assert_eq(stats.arena_allocated_bytes + stats.resident_bytes, 0);
    spill_close(busy.arena);
}
