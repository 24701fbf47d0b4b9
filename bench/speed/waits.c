#include "speed/waits.h"

#include <math.h>

void waits_step(struct waits *waits, uint64_t *since)
{
    uint64_t now = now_ns(), length = now - *since;
    *since = now;
    if (length < SHORTEST_WAIT_NS)
        return;
    waits
        ->buckets[smaller((size_t)(log2((double)length) * BUCKETS_PER_OCTAVE), WAIT_BUCKETS - 1)]++;
    waits->count++;
}

void waits_merge(struct waits *sum, const struct waits *part)
{
    sum->count += part->count;
    for (size_t i = 0; i < WAIT_BUCKETS; i++)
        sum->buckets[i] += part->buckets[i];
}

double waits_percentile_us(const struct waits *waits, unsigned percent)
{
    uint64_t seen = 0;
    for (size_t i = 0; i < WAIT_BUCKETS; i++) {
        seen += waits->buckets[i];
        if (seen > 0 && seen * 100 >= waits->count * percent)
            return exp2(((double)i + 0.5) / BUCKETS_PER_OCTAVE) / 1000;
    }
    return NAN;
}
