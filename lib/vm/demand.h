/* Making a page accessible, whatever state it is in. */
#pragma once

#include "vm/types.h"

struct demand {
    struct arena *arena;
    size_t page;
    enum access access;
    /* Neighbours to serve too, where that comes cheaply. */
    size_t before, after;

    /* Results */
    size_t first, count; /* what was served */
    bool is_major;       /* it waited for a read */

    uint64_t give_up_at;
    bool has_given_own_page;
    unsigned waits_for_block;
};

/* Needs the lock, and may drop it. 0, or -errno with a message. */
int demand_serve(struct demand *demand);

/* Sets up one read for as many of these ARRIVING pages as it can, and returns how many. */
size_t demand_start_read(struct arena *arena, size_t first, size_t count,
                         struct transfer *transfer);
void demand_count_read(struct pool *pool, const struct transfer *transfer);
