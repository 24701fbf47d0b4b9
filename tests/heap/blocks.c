/* The allocator on one thread. */
#include "support/blocks.h"

#include "heap/size_class.h"

#include <errno.h>

static spill_arena *arena;

static void open_it(void)
{
    arena = OPEN_ARENA(.ram = MIB, .page_size = 16 * KIB);
}

static void close_it(void)
{
    spill_close(arena);
}

TestSuite(blocks, .timeout = 120, .init = open_it, .fini = close_it);

static uint64_t activity(void)
{
    spill_stats stats = stats_of(arena);
    return stats.read_requests + stats.write_requests + stats.stall_ns;
}

static void assert_nothing_is_held(void)
{
    spill_stats stats = stats_of(arena);
    cr_assert_eq(stats.arena_allocated_bytes, 0);
    cr_assert_eq(stats.resident_bytes + stats.pages_cached, 0);
    cr_assert_eq(stats.swap_used_bytes, 0);
}

Test(blocks, every_size_gets_the_smallest_class_that_holds_it)
{
    bool holds = class_of(0) == 0 && class_of(LARGEST_SMALL) == SIZE_CLASSES - 1;
    for (size_t size = 1; size <= LARGEST_SMALL; size++) {
        unsigned class = class_of(size);
        holds &= class_size(class) >= size && (class == 0 || class_size(class - 1) < size) &&
                 class_size(class) - size < larger(GRAIN, size / 8);
    }
    cr_assert(holds);
}

Test(blocks, all_usable_bytes_are_the_blocks_own)
{
    char *blocks[3 * 32];
    size_t count = 0;
    for (size_t size = 0; size < 300 * KIB; size += size / 2 + 7) {
        for (int twin = 0; twin < 3; twin++, count++) {
            char *block = blocks[count] = allocate(arena, size);
            cr_assert(spill_usable_size(arena, block) >= size && (uintptr_t)block % 16 == 0);
            fill_pattern(block, spill_usable_size(arena, block), count);
        }
    }
    while (count-- > 0) {
        cr_assert(has_pattern(blocks[count], spill_usable_size(arena, blocks[count]), count));
        spill_free(arena, blocks[count]);
    }
    spill_trim(arena);
    assert_nothing_is_held();
}

Test(blocks, null_and_zero_mean_what_they_do_in_the_c_library)
{
    spill_free(arena, NULL);
    cr_assert_eq(spill_usable_size(arena, NULL), 0);
    cr_assert_neq(allocate(arena, 0), allocate(arena, 0));
    void *block = spill_realloc(arena, NULL, 10);
    cr_assert_geq(spill_usable_size(arena, block), 10);
    cr_assert_null(spill_realloc(arena, block, 0));
    cr_assert_eq(allocate(arena, 10), block, "it was not freed");
}

Test(blocks, allocating_touches_no_page)
{
    for (size_t size = 1; size <= GIB; size *= 3)
        for (int i = 0; i < 10; i++)
            allocate(arena, size);
    cr_assert_not_null(spill_calloc(arena, 1, GIB));
    cr_assert_eq(activity(), 0);
}

Test(blocks, calloc_gives_zeros_where_there_was_data)
{
    const size_t sizes[] = {24, 5000, 65 * KIB, 130 * KIB, 600 * KIB};
    spill_arena *coarse = OPEN_ARENA(.ram = 8 * MIB, .page_size = 256 * KIB);
    for (size_t i = 0; i < 8 * COUNT_OF(sizes); i++) {
        spill_arena *each = i % 2 ? arena : coarse;
        char *block = spill_calloc(each, 1, sizes[i / 8]);
        cr_assert(is_all(block, sizes[i / 8], 0));
        memset(block, 1, sizes[i / 8]);
        spill_free(each, block);
        if (i % 8 == 4)
            spill_trim(each);
    }
    spill_close(coarse);
}

Test(blocks, every_alignment_is_kept)
{
    const size_t sizes[] = {0, 100, 5000, 70 * KIB};
    for (size_t alignment = 1; alignment <= 64 * MIB; alignment *= 2) {
        for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
            void *block = spill_aligned_alloc(arena, alignment, sizes[i / 2]);
            cr_assert(block && (uintptr_t)block % alignment == 0);
            cr_assert_geq(spill_usable_size(arena, block), sizes[i / 2]);
        }
    }
    ASSERT_NO_BLOCK(spill_aligned_alloc(arena, 48, 1), EINVAL, "power of two");
    ASSERT_NO_BLOCK(spill_aligned_alloc(arena, 0, 1), EINVAL, "power of two");
}

Test(blocks, impossible_requests_give_enomem_and_a_message)
{
    char *small = filled_block(arena, 64, 1);
    char *large = filled_block(arena, 128 * KIB, 2);
    uint64_t allocated = stats_of(arena).arena_allocated_bytes;
    ASSERT_NO_BLOCK(spill_malloc(arena, SIZE_MAX), ENOMEM, "arena-size");
    ASSERT_NO_BLOCK(spill_calloc(arena, 16, TIB), ENOMEM, "arena-size");
    ASSERT_NO_BLOCK(spill_calloc(arena, SIZE_MAX / 2 + 2, 2), ENOMEM, "more than an address");
    ASSERT_NO_BLOCK(spill_aligned_alloc(arena, SIZE_MAX / 2 + 1, 1), ENOMEM, "arena-size");
    ASSERT_NO_BLOCK(spill_realloc(arena, small, SIZE_MAX), ENOMEM, "arena-size");
    ASSERT_NO_BLOCK(spill_realloc(arena, large, SIZE_MAX - 7), ENOMEM, "arena-size");
    cr_assert(has_pattern(small, 64, 1) && has_pattern(large, 128 * KIB, 2));
    cr_assert_eq(stats_of(arena).arena_allocated_bytes, allocated);
}

Test(blocks, more_than_ram_and_swap_can_hold_is_refused)
{
    spill_arena *capped = OPEN_ARENA(.ram = MIB, .swap_max = 4 * MIB);
    char *block = filled_block(capped, 3 * MIB, 1);
    ASSERT_NO_BLOCK(spill_malloc(capped, 3 * MIB), ENOMEM, "swap-max");
    ASSERT_NO_BLOCK(spill_realloc(capped, block, 6 * MIB), ENOMEM, "swap-max");
    ASSERT_NO_BLOCK(spill_clone(capped, block), ENOMEM, "swap-max");
    spill_arena *copy;
    ASSERT_REFUSED(spill_clone_arena(&copy, capped), ENOMEM, "swap-max");
    cr_assert(!copy && has_pattern(block, 3 * MIB, 1));
    spill_free(capped, block);
    allocate(capped, 4 * MIB);
    spill_close(capped);
}

Test(blocks, freeing_a_cold_block_frees_its_slots_without_io)
{
    char *block = cold_block(arena, 3 * MIB, 1);
    uint64_t before = activity();
    spill_free(arena, block);
    cr_assert_eq(activity(), before);
    assert_nothing_is_held();
}

Test(blocks, freeing_a_dirty_block_frees_its_frames_without_io)
{
    char *block = filled_block(arena, 512 * KIB, 1);
    cr_assert_geq(stats_of(arena).resident_bytes, 512 * KIB);
    spill_free(arena, block);
    cr_assert_eq(stats_of(arena).write_requests, 0);
    assert_nothing_is_held();
}

enum { MANY = 20000 };
static char *many[MANY];

Test(blocks, freeing_cold_small_blocks_does_no_io)
{
    for (size_t i = 0; i < MANY; i++)
        *(many[i] = spill_malloc(arena, 200)) = 1;
    flush_cache(arena);
    cr_assert_gt(stats_of(arena).swap_used_bytes, 3 * MIB);
    uint64_t before = activity();
    for (size_t i = 0; i < MANY; i++)
        spill_free(arena, many[i * 7919 % MANY]);
    cr_assert_eq(activity(), before);
    cr_assert_leq(stats_of(arena).swap_used_bytes, 128 * KIB);
    spill_trim(arena);
    assert_nothing_is_held();
}

Test(blocks, holes_among_small_blocks_are_filled_before_the_heap_grows)
{
    for (size_t i = 0; i < MANY; i++)
        many[i] = spill_malloc(arena, 200);
    uint64_t allocated = stats_of(arena).arena_allocated_bytes;
    for (size_t i = 0; i < MANY; i += 2)
        spill_free(arena, many[i]);
    for (size_t i = 0; i < MANY; i += 2)
        many[i] = spill_malloc(arena, 200);
    cr_assert_eq(stats_of(arena).arena_allocated_bytes, allocated);
}

Test(blocks, freed_neighbours_merge)
{
    char *blocks[8];
    for (size_t i = 0; i < 8; i++)
        blocks[i] = allocate(arena, MIB);
    allocate(arena, MIB);
    for (size_t i = 0; i < 8; i++)
        spill_free(arena, blocks[i * 3 % 8]);
    allocate(arena, 7 * MIB);
    cr_assert_eq(allocate(arena, 8 * MIB), blocks[0]);
}

Test(blocks, a_block_that_is_freed_and_wanted_again_stops_faulting)
{
    uint64_t faults = 0;
    for (int round = 0; round < 10; round++) {
        faults = stats_of(arena).zero_faults;
        spill_free(arena, filled_block(arena, 128 * KIB, 1));
    }
    cr_assert_eq(stats_of(arena).zero_faults, faults);
    spill_trim(arena);
    assert_nothing_is_held();
}

Test(blocks, freeing_a_large_block_ends_its_pins)
{
    for (int round = 0; round < 4; round++) {
        char *block = filled_block(arena, 128 * KIB, 1);
        cr_assert_eq(spill_pin(arena, block, 128 * KIB), 0);
        spill_free(arena, block);
        cr_assert_eq(stats_of(arena).pages_pinned, 0, "round %d", round);
    }
}

Test(blocks, growing_a_large_block_copies_nothing)
{
    char *block = cold_block(arena, 2 * MIB, 1);
    fill_pattern(block + MIB, 256 * KIB, 2);
    flush_cache(arena);
    advise(arena, block, 2 * MIB, SPILL_RANDOM);
    fill_pattern(block + MIB + 256 * KIB, 128 * KIB, 3);
    uint64_t before = activity();

    cr_assert_eq(spill_realloc(arena, block, 40 * MIB), block);
    char *neighbour = allocate(arena, 40 * MIB);
    char *moved = spill_realloc(arena, block, GIB);
    cr_assert_gt(moved, neighbour);
    cr_assert_eq(activity(), before);
    cr_assert(has_pattern(moved, MIB, 1) && has_pattern(moved + MIB, 256 * KIB, 2) &&
              has_pattern(moved + MIB + 256 * KIB, 128 * KIB, 3));
    spill_free(arena, moved);
    spill_free(arena, neighbour);
    spill_trim(arena);
    assert_nothing_is_held();
}

Test(blocks, shrinking_a_large_block_frees_its_tail)
{
    char *block = cold_block(arena, 3 * MIB, 1);
    cr_assert_eq(spill_realloc(arena, block, MIB), block);
    spill_stats stats = stats_of(arena);
    cr_assert(stats.swap_used_bytes == MIB && stats.arena_allocated_bytes == MIB);
    cr_assert(stats.pages_in == 0 && has_pattern(block, MIB, 1));
}

Test(blocks, realloc_keeps_the_contents_through_every_size)
{
    const size_t sizes[] = {8, 16, 200, 192, 4000, 64 * KIB, 65 * KIB, 66 * KIB, 2 * MIB, 800, 8};
    char *block = NULL;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        block = spill_realloc(arena, block, sizes[i]);
        cr_assert(i == 0 || has_pattern(block, smaller(sizes[i - 1], sizes[i]), i - 1));
        cr_assert_lt(spill_usable_size(arena, block), 2 * sizes[i] + 16);
        fill_pattern(block, sizes[i], i);
    }
}
