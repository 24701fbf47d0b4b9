/* After fork, each side has its own copy of everything. */
#include "support/blocks.h"
#include "support/children.h"
#include "support/threads.h"

#include <pthread.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define RAM (256 * KIB)
#define SIZE MIB

static spill_arena *arena;
static char *block; /* partly resident, mostly swapped */
static int go[2];

static void set_up(void)
{
    arena = OPEN_ARENA(.ram = RAM, .page_size = 16 * KIB, .flags = SPILL_QUIET);
    block = filled_block(arena, SIZE, 1);
    cr_assert_eq(pipe(go), 0);
}

TestSuite(forks, .timeout = 120, .init = set_up);

static void wait_for_the_word(void)
{
    char byte;
    close(go[1]);
    REQUIRE(read(go[0], &byte, 1) == 0);
}

static void overwrite(uint64_t seed)
{
    fill_pattern(block, SIZE, seed);
    REQUIRE(has_pattern(block, SIZE, seed));
}

static void check_and_overwrite(void *unused UNUSED)
{
    REQUIRE(has_pattern(block, SIZE, 1));
    overwrite(100);
}

static void use_and_close(void *unused UNUSED)
{
    check_and_overwrite(NULL);
    spill_free(arena, block);
    REQUIRE((block = spill_malloc(arena, SIZE)) != NULL);
    overwrite(101);
    spill_close(arena);
}

Test(forks, nothing_that_the_child_does_reaches_the_parent)
{
    expect_success(use_and_close, NULL);
    cr_assert(has_pattern(block, SIZE, 1));
}

static void check_later(void *unused UNUSED)
{
    wait_for_the_word();
    check_and_overwrite(NULL);
}

Test(forks, nothing_that_the_parent_does_reaches_the_child)
{
    pid_t child = start_child(check_later, NULL);
    overwrite(2);
    overwrite(3);
    spill_free(arena, block);
    spill_trim(arena);
    while (stats_of(arena).swap_file_bytes > SIZE) /* until all other space is given back */
        usleep(10000);
    spill_close(arena);
    close(go[1]);
    cr_assert_eq(wait_for_child(child), 0);
}

static void check_without_copying(void *counters)
{
    const spill_stats *before = counters;
    spill_stats stats = SPILL_STATS_INIT;
    REQUIRE(has_pattern(block, SIZE, 1) && spill_get_stats(arena, &stats) == 0);
    REQUIRE(stats.pages_out == before->pages_out && stats.swap_file_bytes == 0);
}

Test(forks, swap_is_not_copied)
{
    flush_cache(arena);
    spill_stats before = stats_of(arena);
    expect_success(check_without_copying, &before);
    spill_stats after = stats_of(arena);
    cr_assert(after.pages_in == before.pages_in && after.pages_out == before.pages_out);
}

static void outlive_the_parent(void *parent)
{
    while (getppid() == *(pid_t *)parent)
        usleep(1000);
    REQUIRE(has_pattern(block, SIZE, 2));
    overwrite(3);
}

static void leave_an_orphan(void *unused UNUSED)
{
    overwrite(2);
    pid_t self = getpid();
    start_child(outlive_the_parent, &self);
    overwrite(4);
}

Test(forks, the_parent_may_exit_first)
{
    cr_assert_eq(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
    cr_assert_eq(wait_for_child(start_child(leave_an_orphan, NULL)), 0);
    int status;
    cr_assert(wait(&status) > 0 && status == 0);
}

static void leave_an_heir(void *unused UNUSED)
{
    start_child(check_later, NULL);
}

Test(forks, a_grandchild_keeps_its_pages_after_the_child_has_gone)
{
    cr_assert_eq(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
    cr_assert_eq(wait_for_child(start_child(leave_an_heir, NULL)), 0);
    for (uint64_t seed = 2; seed < 6; seed++)
        overwrite(seed);
    close(go[1]);
    int status;
    cr_assert(wait(&status) > 0 && status == 0);
}

enum { GENERATIONS = 4 };
#define SHARE (SIZE / GENERATIONS)

/* Each generation writes one part, so the last reads from the swap files of all the others. */
static void descend(void *argument)
{
    size_t generation = *(size_t *)argument;
    fill_pattern(block + generation * SHARE, SHARE, 10 + generation);
    REQUIRE(spill_advise(arena, block, SIZE, SPILL_COLD) == 0);
    size_t next = generation + 1;
    if (next < GENERATIONS)
        REQUIRE(wait_for_child(start_child(descend, &next)) == 0);
    for (size_t part = 0; part < next; part++)
        REQUIRE(has_pattern(block + part * SHARE, SHARE, 10 + part));
    overwrite(generation);
}

Test(forks, every_generation_sees_what_its_ancestors_wrote)
{
    expect_success(descend, &(size_t){0});
    cr_assert(has_pattern(block, SIZE, 1));
}

static void check_a_little(void *seed)
{
    REQUIRE(has_pattern(block, 64 * KIB, *(uint64_t *)seed));
}

Test(forks, many_of_them_leak_neither_swap_nor_descriptors)
{
    size_t descriptors = count_descriptors();
    for (uint64_t seed = 2; seed < 42; seed++) {
        fill_pattern(block, RAM, seed);
        advise(arena, block, RAM, SPILL_COLD);
        cr_assert_eq(wait_for_child(start_child(check_a_little, &seed)), 0);
    }
    spill_stats stats = stats_of(arena);
    cr_assert_leq(stats.swap_used_bytes, SIZE);
    cr_assert_leq(stats.swap_file_bytes, 3 * SIZE);
    cr_assert_lt(stats.table_bytes, 256 * KIB);
    cr_assert_eq(count_descriptors(), descriptors);
}

static void allocate_and_check(void *unused UNUSED)
{
    for (size_t size = 16; size <= 256 * KIB; size *= 4) {
        char *own = spill_malloc(arena, size);
        REQUIRE(own != NULL);
        fill_pattern(own, size, size);
        REQUIRE(has_pattern(block, size, 1) && has_pattern(own, size, size));
        spill_free(arena, own);
    }
}

static void fork_or_work(void *forking, size_t index)
{
    if (index < 2) {
        for (int round = 0; round < 6; round++)
            REQUIRE(wait_for_child(start_child(allocate_and_check, NULL)) == 0);
        __atomic_sub_fetch((int *)forking, 1, __ATOMIC_RELAXED);
    }
    /* No thread ends during a fork, which ASan's allocator would not survive. */
    while (PEEK(*(int *)forking) > 0) {
        allocate_and_check(NULL);
        REQUIRE(has_pattern(block, index * 128 * KIB, 1));
    }
}

Test(forks, other_threads_may_be_allocating_faulting_and_forking)
{
    run_threads(6, fork_or_work, &(int){2});
    spill_trim(arena);
    cr_assert_eq(stats_of(arena).arena_allocated_bytes, SIZE);
}

static void write_through_clones(void *copy)
{
    check_and_overwrite(NULL);
    REQUIRE(has_pattern(copy, SIZE, 1));
    spill_free(arena, copy);
    char *second = spill_clone(arena, block);
    overwrite(5);
    REQUIRE(has_pattern(second, SIZE, 100));
}

Test(forks, clones_stay_apart_on_both_sides)
{
    char *copy = spill_clone(arena, block);
    spill_arena *twin;
    cr_assert_eq(spill_clone_arena(&twin, arena), 0);
    pid_t child = start_child(write_through_clones, copy);
    fill_pattern(copy, SIZE, 2);
    cr_assert_eq(wait_for_child(child), 0);
    cr_assert(has_pattern(block, SIZE, 1) && has_pattern(copy, SIZE, 2));
    cr_assert(has_pattern(spill_translate(twin, arena, copy), SIZE, 1));
}

static int file;

static void use_pins_and_files(void *mapped)
{
    REQUIRE(pread(file, block, KIB, 0) == (ssize_t)KIB);
    REQUIRE(spill_unpin(arena, block, KIB) == 0);
    REQUIRE(has_pattern(mapped, SIZE, 2) && has_pattern(block, KIB, 2));
}

Test(forks, the_child_inherits_pins_and_mapped_files)
{
    spill_arena *other = OPEN_ARENA(.ram = RAM);
    file = filled_file(SIZE, 2);
    char *mapped = spill_map_file(other, file, 0, SIZE, SPILL_MAP_READ_ONLY);
    cr_assert_eq(spill_pin(arena, block, KIB), 0);
    expect_success(use_pins_and_files, mapped);
    cr_assert(has_pattern(block, SIZE, 1));
}

static bool handlers_are_armed;
static int handler_runs;

/* Each run checks what the last one wrote, and writes more than the pool holds. */
static void rewrite_in_handler(void)
{
    if (!handlers_are_armed)
        return;
    REQUIRE(has_pattern(block, SIZE, (uint64_t)++handler_runs));
    fill_pattern(block, SIZE, (uint64_t)handler_runs + 1);
}

static void register_handlers(void)
{
    pthread_atfork(rewrite_in_handler, rewrite_in_handler, rewrite_in_handler);
}

/* These come before the library's own, so they run while it holds its locks. */
__attribute__((used, section(".preinit_array"))) static void (*const register_first)(void) =
    register_handlers;

static void check_the_handlers_work(void *unused UNUSED)
{
    REQUIRE(handler_runs == 4 && has_pattern(block, SIZE, 5));
}

Test(forks, fork_handlers_may_touch_cold_pages)
{
    register_handlers();
    handlers_are_armed = true;
    expect_success(check_the_handlers_work, NULL);
    handlers_are_armed = false;
    check_the_handlers_work(NULL);
    stats_of(arena);
}
