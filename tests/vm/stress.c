/* Many threads allocate, write, verify and free, each block beside a twin in plain memory. */
#include "policy/policy.h"
#include "support/arenas.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { THREADS = 16, BLOCKS = 12 };

struct block {
    unsigned char *paged, *model;
    size_t size;
};

struct worker {
    pthread_t thread;
    spill_arena *arena;
    uint64_t random;
    size_t largest;
    int steps;
    const char *failure;
    struct block blocks[BLOCKS];
};

static size_t below(struct worker *worker, size_t limit)
{
    return next_random(&worker->random) % limit;
}

static size_t random_size(struct worker *worker)
{
    static const size_t divisors[] = {1, 2, 16, 512};
    return 1 + below(worker, worker->largest / divisors[below(worker, COUNT_OF(divisors))]);
}

static void scribble(struct worker *worker, struct block *block, size_t from, size_t to)
{
    memset(block->model + from, (int)below(worker, 256), to - from);
    for (size_t at = from; at < to; at += 509)
        block->model[at] = (unsigned char)below(worker, 256);
    memcpy(block->paged + from, block->model + from, to - from);
}

static void release(struct worker *worker, struct block *block)
{
    if (block->paged && memcmp(block->paged, block->model, block->size) != 0)
        worker->failure = "a block differs from its model";
    spill_free(worker->arena, block->paged);
    free(block->model);
    *block = (struct block){0};
}

static void resize(struct worker *worker, struct block *block)
{
    size_t size = random_size(worker);
    size_t kept = smaller(size, block->size);
    bool is_zeroed = !block->paged && below(worker, 2);
    block->paged = is_zeroed ? spill_calloc(worker->arena, 1, size)
                             : spill_realloc(worker->arena, block->paged, size);
    unsigned char *model = calloc(1, size);
    if (!block->paged || !model)
        abort();
    if (kept > 0)
        memcpy(model, block->model, kept);
    free(block->model);
    block->model = model;
    block->size = size;
    if (!is_zeroed)
        scribble(worker, block, kept, size);
}

static void clone_over(struct worker *worker, struct block *block, struct block *other)
{
    if (other == block)
        return;
    release(worker, other);
    *other =
        (struct block){spill_clone(worker->arena, block->paged), malloc(block->size), block->size};
    if (!other->paged || !other->model)
        abort();
    memcpy(other->model, block->model, block->size);
}

static void take_step(struct worker *worker)
{
    struct block *block = &worker->blocks[below(worker, BLOCKS)];
    size_t action = block->paged ? below(worker, 12) : 0;
    size_t from = block->paged ? below(worker, block->size) : 0;
    size_t length = block->paged ? 1 + below(worker, block->size - from) : 0;
    if (action < 2) {
        resize(worker, block);
    } else if (action == 2) {
        release(worker, block);
    } else if (action == 3) {
        clone_over(worker, block, &worker->blocks[below(worker, BLOCKS)]);
    } else if (action == 4) {
        enum spill_advice advice = (enum spill_advice)below(worker, SPILL_RANDOM + 1);
        if (spill_advise(worker->arena, block->paged + from, length, advice) == 0 &&
            advice == SPILL_DISCARD)
            memset(block->model + from, 0, length);
    } else if (action == 5 && spill_pin(worker->arena, block->paged + from, 1) == 0) {
        scribble(worker, block, from, from + length);
        if (spill_unpin(worker->arena, block->paged + from, 1) != 0)
            worker->failure = "a pin was lost";
    } else if (action < 9) {
        scribble(worker, block, from, from + length);
    } else if (memcmp(block->paged + from, block->model + from, length) != 0) {
        worker->failure = "a range differs from its model";
    }
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    for (int step = 0; step < worker->steps && !worker->failure; step++)
        take_step(worker);
    for (size_t i = 0; i < BLOCKS; i++)
        release(worker, &worker->blocks[i]);
    return NULL;
}

static void stress(spill_config config, size_t largest, int steps)
{
    config.flags |= SPILL_QUIET;
    spill_arena *arena = open_arena(config);
    struct worker workers[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        workers[i] = (struct worker){.arena = arena,
                                     .random = config.seed * THREADS + i,
                                     .largest = largest,
                                     .steps = steps};
        cr_assert_eq(pthread_create(&workers[i].thread, NULL, work, &workers[i]), 0);
    }
    for (size_t i = 0; i < THREADS; i++) {
        stats_of(arena);
        pthread_join(workers[i].thread, NULL);
    }
    for (size_t i = 0; i < THREADS; i++)
        cr_assert_null(workers[i].failure, "%s, seed %lu: %s", config.policy, config.seed,
                       workers[i].failure);

    spill_trim(arena);
    spill_stats stats = stats_of(arena);
    cr_assert_gt(stats.pages_in, 0);
    cr_assert_eq(stats.arena_allocated_bytes, 0);
    cr_assert_eq(stats.swap_used_bytes, 0);
    spill_close(arena);
}

static void stress_every_policy(size_t ram, size_t page_size, uint64_t flags, size_t largest,
                                int steps)
{
    uint64_t seed = flags + ram;
    for (const struct policy_class *const *class = policy_classes; *class; class ++)
        stress((spill_config){sizeof(spill_config), ram, page_size, (*class)->name, .flags = flags,
                              .seed = seed++, .tunables = "period=20ms"},
               largest, steps);
}

TestSuite(stress, .timeout = 240);

Test(stress, every_policy_agrees_with_plain_memory)
{
    stress_every_policy(4 * MIB, 0, 0, 512 * KIB, 60);
}

Test(stress, every_policy_agrees_without_io_uring)
{
    stress_every_policy(4 * MIB, 0, SPILL_NO_IO_URING, 512 * KIB, 60);
}

Test(stress, every_policy_agrees_in_the_smallest_pool)
{
    stress_every_policy(32 * KIB, 4 * KIB, 0, 96 * KIB, 20);
}

Test(stress, every_policy_agrees_in_the_smallest_pool_without_io_uring)
{
    stress_every_policy(32 * KIB, 4 * KIB, SPILL_NO_IO_URING, 96 * KIB, 20);
}

Test(stress, every_policy_agrees_with_working_sets)
{
    stress_every_policy(2 * MIB, 0, SPILL_WORKING_SETS, 192 * KIB, 30);
}

Test(stress, pages_larger_than_spans_agree)
{
    stress((spill_config){sizeof(spill_config), 4 * MIB, 256 * KIB, "clock", .seed = 1}, MIB, 100);
    stress((spill_config){sizeof(spill_config), 16 * MIB, 2 * MIB, "fifo", .seed = 2}, 3 * MIB, 40);
}
