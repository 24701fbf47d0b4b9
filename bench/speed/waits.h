/* A histogram of the waits that a program sees, measured in the same way on any kind of memory. */
#pragma once

#include "common/measure.h"

enum {
    SHORTEST_WAIT_NS = 3000, /* no step of a workload takes so long on memory that is present */
    BUCKETS_PER_OCTAVE = 16,
    WAIT_BUCKETS = 40 * BUCKETS_PER_OCTAVE,
};

struct waits {
    uint64_t count;
    uint64_t buckets[WAIT_BUCKETS];
};

/* Ends the step that began at *since, and begins the next. */
void waits_step(struct waits *waits, uint64_t *since);
void waits_merge(struct waits *sum, const struct waits *part);
/* NaN when nothing waited. */
double waits_percentile_us(const struct waits *waits, unsigned percent);
