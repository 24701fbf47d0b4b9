/* Wrong frees stop the program, with a message, before any harm is done. */
#include "support/blocks.h"
#include "support/children.h"
#include "support/threads.h"

#include <signal.h>

static spill_arena *arena;

static void open_it(void)
{
    arena = OPEN_ARENA(.ram = MIB);
}

TestSuite(misuse, .timeout = 120, .init = open_it);

static void free_it(void *block)
{
    spill_free(arena, block);
}

static void resize_it(void *block)
{
    spill_realloc(arena, block, 100);
}

static void clone_it(void *block)
{
    spill_clone(arena, block);
}

static void free_on_thread(void *block, size_t index UNUSED)
{
    free_it(block);
}

static void free_here_and_elsewhere(void *block)
{
    free_it(block);
    run_threads(1, free_on_thread, block);
}

Test(misuse, a_double_free_stops_the_program)
{
    const size_t sizes[] = {16, 5000, MIB};
    for (size_t i = 0; i < 2 * COUNT_OF(sizes); i++) {
        void *block = allocate(arena, sizes[i / 2]);
        if (i % 2)
            allocate(arena, sizes[i / 2]); /* this keeps the slab alive */
        free_it(block);
        expect_signal(free_it, block, SIGABRT, "double free");
        spill_trim(arena);
        expect_signal(free_it, block, SIGABRT, "double free");
    }
}

/* The latest block is freed by a shortcut, which must notice a free by any other way. */
Test(misuse, a_double_free_of_the_latest_block_is_caught_however_it_was_first_freed)
{
    void *block = allocate(arena, 16);
    free_it(block);
    expect_signal(free_it, block, SIGABRT, "double free");

    block = allocate(arena, 16);
    void *neighbour = allocate(arena, 16);
    run_threads(1, free_on_thread, neighbour);
    expect_signal(free_it, neighbour, SIGABRT, "double free");
    free_it(block); /* this takes in what other threads have returned */
    expect_signal(free_it, neighbour, SIGABRT, "double free");
}

Test(misuse, a_double_free_is_caught_across_threads)
{
    void *block = allocate(arena, 16);
    expect_signal(free_here_and_elsewhere, block, SIGABRT, "double free");
    run_threads(1, free_on_thread, block);
    expect_signal(free_it, block, SIGABRT, "double free");
}

Test(misuse, a_foreign_pointer_stops_the_program)
{
    int local;
    expect_signal(free_it, &local, SIGABRT, "foreign");
    expect_signal(free_it, allocate(OPEN_ARENA(.share = arena), 16), SIGABRT, "foreign");
    expect_signal(resize_it, &local, SIGABRT, "invalid realloc");
}

Test(misuse, a_pointer_into_a_block_stops_the_program)
{
    char *small = allocate(arena, 48);
    char *large = allocate(arena, MIB);
    char *wrong[] = {small + 16,      small + 64 * KIB / 48 * 48, large + 1,
                     large + MIB / 2, large + MIB - 64 * KIB,     large + GIB};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        expect_signal(free_it, wrong[i], SIGABRT, "not the start of an allocated block");
}

Test(misuse, a_freed_block_cannot_be_resized_or_cloned)
{
    void *block = allocate(arena, 100);
    free_it(block);
    expect_signal(resize_it, block, SIGABRT, "invalid realloc");
    expect_signal(clone_it, block, SIGABRT, "invalid clone");
}
