/* One round of the chosen workloads on fresh memory of either kind. Each phase starts cold. */
#pragma once

#include "speed/workloads.h"

struct phase {
    double seconds;                     /* of the workload itself */
    double flush_seconds;               /* of then writing whatever was still dirty */
    uint64_t bytes_read, bytes_written; /* by both */
    struct waits waits;
};

struct round {
    struct phase phases[WORKLOAD_COUNT];
    size_t page_size;
};

void round_on_spill(const struct options *options, struct round *round);
void round_on_mapping(const struct options *options, struct round *round);
