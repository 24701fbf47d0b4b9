/* The names of a pool's counters: every field of spill_stats but those of a single arena. */
#pragma once

#include "spill.h"

enum counter_kind {
    COUNTER_LEVEL, /* a present value */
    COUNTER_QUEUE, /* the same, for the length of a queue */
    COUNTER_TOTAL, /* only grows */
};

struct counter {
    const char *name;
    size_t offset;
    enum counter_kind kind;
};

/* Ends with a NULL name. */
extern const struct counter pool_counters[];

static inline uint64_t counter_value(const struct counter *counter, const spill_stats *stats)
{
    return *(const uint64_t *)((const char *)stats + counter->offset);
}
