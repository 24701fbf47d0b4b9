/*
 * A block of data is a fixed block of noise, XORed with a key of its own. No two blocks share a
 * word, so nothing compresses or deduplicates, and yet making or checking one is a vector loop.
 */
#include "speed/workloads.h"

enum { BLOCK_BYTES = 4096, BLOCK_WORDS = BLOCK_BYTES / sizeof(uint64_t), LINE_WORDS = 8 };
enum { HOT_SHARE = 16, HOT_PERCENT = 95 };

/* Odd, so that no count of lost or repeated updates goes unseen. */
#define INCREMENT UINT64_C(0x2545f4914f6cdd1d)

const char *const workload_names[] = {"fill", "scan", "backward", "random", "threads", "skewed"};

static uint64_t noise[BLOCK_WORDS];

__attribute__((constructor)) static void make_noise(void)
{
    for (size_t i = 0; i < BLOCK_WORDS; i++)
        noise[i] = scramble(i);
}

static uint64_t key_of(size_t block)
{
    return scramble(BLOCK_WORDS + block);
}

static void fill_block(uint64_t *restrict words, size_t block)
{
    uint64_t key = key_of(block);
    for (size_t i = 0; i < BLOCK_WORDS; i++)
        words[i] = noise[i] ^ key;
}

/* A backward scan goes backwards within the block too, or it would defeat the CPU's prefetcher. */
static void check_block(const uint64_t *words, size_t block, bool is_backward)
{
    uint64_t key = key_of(block), differences[LINE_WORDS] = {0}, difference = 0;
    for (size_t step = 0; step < BLOCK_WORDS; step += LINE_WORDS) {
        size_t line = is_backward ? BLOCK_WORDS - LINE_WORDS - step : step;
#pragma GCC unroll 8
        for (size_t i = 0; i < LINE_WORDS; i++)
            differences[i] |= words[line + i] ^ noise[line + i] ^ key;
    }
    for (size_t i = 0; i < LINE_WORDS; i++)
        difference |= differences[i];
    if (difference)
        give_up("wrong data in the %d bytes at offset %zu", BLOCK_BYTES, block * BLOCK_BYTES);
}

static double sweep(enum workload workload, struct data *data, struct waits *waits)
{
    size_t blocks = data->size / BLOCK_BYTES;
    uint64_t start = now_ns(), step = start;
    for (size_t i = 0; i < blocks; i++) {
        size_t block = workload == BACKWARD ? blocks - 1 - i : i;
        if (workload == FILL)
            fill_block(data->words + block * BLOCK_WORDS, block);
        else
            check_block(data->words + block * BLOCK_WORDS, block, workload == BACKWARD);
        waits_step(waits, &step);
    }
    return seconds_since(start);
}

struct updater {
    uint64_t *words;
    const size_t *first, *end;
    struct waits waits;
};

static void *apply_updates(void *argument)
{
    struct updater *updater = argument;
    uint64_t step = now_ns();
    for (const size_t *index = updater->first; index < updater->end; index++) {
        __atomic_fetch_add(&updater->words[*index], INCREMENT, __ATOMIC_RELAXED);
        waits_step(&updater->waits, &step);
    }
    return NULL;
}

/* The same workload always gets the same words. */
static const size_t *plan_updates(enum workload workload, struct data *data, size_t count)
{
    data->updated = reallocarray(data->updated, data->update_count + count, sizeof(size_t));
    if (!data->updated)
        give_up("out of memory");
    size_t *plan = data->updated + data->update_count;
    data->update_count += count;

    size_t words = data->size / sizeof(uint64_t);
    uint64_t random = (uint64_t)workload << 48;
    for (size_t i = 0; i < count; i++) {
        bool is_hot = workload == SKEWED && random_below(&random, 100) < HOT_PERCENT;
        plan[i] = random_below(&random, is_hot ? words / HOT_SHARE : words);
    }
    return plan;
}

static double update(uint64_t *words, const size_t *plan, size_t count, size_t threads,
                     struct waits *waits)
{
    struct updater *updaters = must_allocate(threads, sizeof *updaters);
    for (size_t i = 0; i < threads; i++) {
        updaters[i].words = words;
        updaters[i].first = plan + count * i / threads;
        updaters[i].end = plan + count * (i + 1) / threads;
    }
    uint64_t start = now_ns();
    run_on_threads(apply_updates, updaters, sizeof *updaters, threads);
    double seconds = seconds_since(start);

    for (size_t i = 0; i < threads; i++)
        waits_merge(waits, &updaters[i].waits);
    free(updaters);
    return seconds;
}

double workload_run(enum workload workload, struct data *data, const struct options *options,
                    struct waits *waits)
{
    if (!workload_is_random(workload))
        return sweep(workload, data, waits);
    size_t count = workload == SKEWED ? options->skewed_updates : options->updates;
    return update(data->words, plan_updates(workload, data, count), count,
                  workload == THREADS ? options->threads : 1, waits);
}

static int by_value(const void *a, const void *b)
{
    size_t left = *(const size_t *)a, right = *(const size_t *)b;
    return (left > right) - (left < right);
}

void data_verify(struct data *data)
{
    if (data->updated)
        qsort(data->updated, data->update_count, sizeof(size_t), by_value);

    size_t next = 0;
    for (size_t block = 0; block < data->size / BLOCK_BYTES; block++) {
        uint64_t undone[BLOCK_WORDS];
        for (size_t i = 0; i < BLOCK_WORDS; i++)
            undone[i] = data->words[block * BLOCK_WORDS + i];
        for (; next < data->update_count && data->updated[next] / BLOCK_WORDS == block; next++)
            undone[data->updated[next] % BLOCK_WORDS] -= INCREMENT;
        check_block(undone, block, false);
    }
    free(data->updated);
    data->updated = NULL;
}
