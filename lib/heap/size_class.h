/* Size classes: steps of 16 bytes up to 256, then eight to each doubling. */
#pragma once

#include "util/basics.h"

#define LARGEST_SMALL (64 * KIB)

enum {
    GRAIN = 16,
    LINEAR_CLASSES = 16,
    STEP_BITS = 3,
    SIZE_CLASSES = LINEAR_CLASSES + 8 * (1 << STEP_BITS),
};

static inline unsigned class_of(size_t size)
{
    size_t last = size - (size != 0);
    if (LIKELY(last < (size_t)LINEAR_CLASSES * GRAIN))
        return (unsigned)(last / GRAIN);
    unsigned shift = floor_log2(last) - STEP_BITS;
    return ((shift - 4) << STEP_BITS) + (unsigned)(last >> shift);
}

static inline size_t class_size(unsigned class)
{
    if (class < LINEAR_CLASSES)
        return ((size_t) class + 1) * GRAIN;
    size_t steps = (1 << STEP_BITS) + class % (1 << STEP_BITS) + 1;
    return steps << ((class >> STEP_BITS) + 3);
}
