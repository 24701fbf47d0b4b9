/* Blocks that pass between threads, and threads that end. */
#include "support/threads.h"

#include "support/blocks.h"
#include "support/children.h"

#include <pthread.h>

enum { BLOCKS = 4000, THREADS = 8 };

static spill_arena *arena;
static char *blocks[BLOCKS];

static void open_it(void)
{
    arena = OPEN_ARENA(.ram = 4 * MIB);
}

static void expect_nothing_allocated(void)
{
    spill_trim(arena);
    cr_assert_eq(stats_of(arena).arena_allocated_bytes, 0);
    spill_close(arena);
}

TestSuite(threads, .timeout = 120, .init = open_it);

static void produce(void *unused UNUSED, size_t index UNUSED)
{
    for (size_t i = 0; i < BLOCKS; i++) {
        REQUIRE((blocks[i] = spill_malloc(arena, 96)) != NULL);
        fill_pattern(blocks[i], 96, i);
    }
}

static void consume(void *unused UNUSED, size_t index)
{
    for (size_t i = index; i < BLOCKS; i += THREADS) {
        REQUIRE(has_pattern(blocks[i], 96, i));
        spill_free(arena, blocks[i]);
    }
}

Test(threads, blocks_freed_by_other_threads_are_used_again)
{
    uint64_t first_round = 0;
    for (int round = 0; round < 10; round++) {
        produce(NULL, 0);
        if (round == 0)
            first_round = stats_of(arena).arena_allocated_bytes;
        cr_assert_eq(stats_of(arena).arena_allocated_bytes, first_round);
        run_threads(THREADS, consume, NULL);
    }
    expect_nothing_allocated();
}

Test(threads, blocks_outlive_the_thread_that_allocated_them)
{
    run_threads(1, produce, NULL);
    run_threads(THREADS, consume, NULL);
    cr_assert_eq(stats_of(arena).arena_allocated_bytes, 0);
    spill_close(arena);
}

static void use_some_classes(void *unused UNUSED, size_t index UNUSED)
{
    for (size_t size = 16; size <= 64 * KIB; size *= 4)
        spill_free(arena, spill_malloc(arena, size));
}

Test(threads, an_ending_thread_gives_back_its_slabs_and_tables)
{
    run_threads(1, use_some_classes, NULL);
    uint64_t tables = stats_of(arena).table_bytes;
    for (int round = 0; round < 50; round++)
        run_threads(1, use_some_classes, NULL);
    spill_stats stats = stats_of(arena);
    cr_assert_eq(stats.arena_allocated_bytes, 0);
    cr_assert_lt(stats.table_bytes, tables + 2 * KIB);
    spill_close(arena);
}

static void allocate_while_ending(void *block)
{
    spill_free(arena, block);
    use_some_classes(NULL, 0);
}

static void leave_work_to_a_destructor(void *key, size_t index UNUSED)
{
    pthread_setspecific(*(pthread_key_t *)key, spill_malloc(arena, 16));
}

Test(threads, destructors_may_allocate_after_the_cache_has_gone)
{
    pthread_key_t key;
    cr_assert_eq(pthread_key_create(&key, allocate_while_ending), 0);
    run_threads(THREADS, leave_work_to_a_destructor, &key);
    expect_nothing_allocated();
}

static void outlive_an_arena(void *unused UNUSED, size_t index UNUSED)
{
    spill_config config = {sizeof config, .share = arena, .arena_size = GIB};
    for (int round = 0; round < 6; round++) {
        spill_arena *own;
        REQUIRE(spill_open(&own, &config) == 0);
        char *block = spill_calloc(own, 1, 32);
        REQUIRE(block && block[0] == 0);
        block[0] = 1;
        use_some_classes(NULL, 0);
        spill_close(own);
    }
}

Test(threads, a_thread_may_outlive_arenas_that_it_used)
{
    run_threads(THREADS, outlive_an_arena, NULL);
    expect_nothing_allocated();
}

/* A block starts with its size, which is also its pattern's seed. */
static void check_and_free(size_t *block)
{
    REQUIRE(!block || has_pattern(block + 1, *block - sizeof *block, *block));
    spill_free(arena, block);
}

static void trade_blocks(void *unused UNUSED, size_t index)
{
    uint64_t random = index;
    for (int step = 0; step < 20000; step++) {
        size_t size = 16 + next_random(&random) % 8 * 40;
        size_t *block = spill_realloc(arena, spill_malloc(arena, 16), size);
        *block = size;
        fill_pattern(block + 1, size - sizeof *block, size);
        char **place = &blocks[next_random(&random) % BLOCKS];
        check_and_free((size_t *)__atomic_exchange_n(place, (char *)block, __ATOMIC_ACQ_REL));
        if (step % 4096 == 0)
            spill_trim(arena);
    }
}

Test(threads, no_block_is_handed_out_twice)
{
    run_threads(THREADS, trade_blocks, NULL);
    for (size_t i = 0; i < BLOCKS; i++)
        check_and_free((size_t *)blocks[i]);
    expect_nothing_allocated();
}
