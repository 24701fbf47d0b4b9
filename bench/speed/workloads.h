/* The access patterns. They know only an address, so both sides run the very same code. */
#pragma once

#include "speed/options.h"
#include "speed/waits.h"

/* In the order in which they run: the scans expect data that has had no updates. */
enum workload { FILL, SCAN, BACKWARD, RANDOM, THREADS, SKEWED, WORKLOAD_COUNT };

extern const char *const workload_names[WORKLOAD_COUNT];

struct data {
    uint64_t *words;
    size_t size;     /* in bytes; whole MiB */
    size_t *updated; /* the index of the word, for each update so far */
    size_t update_count;
};

static inline bool workload_is_random(enum workload workload)
{
    return workload >= RANDOM;
}

/* Returns the seconds taken. A scan gives up at a wrong word. */
double workload_run(enum workload workload, struct data *data, const struct options *options,
                    struct waits *waits);

/* Gives up unless every word is what the fill and the updates should have made it. Call it last. */
void data_verify(struct data *data);
