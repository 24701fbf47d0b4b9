/* Times a pool's swap file, through the code that pages to it. */
#pragma once

#include "swap/swap.h"

struct disk_speed {
    double write_rate, read_rate; /* bytes a second, in long runs */
    double page_read_seconds;     /* one scattered page at a time */
};

/* Takes up to about a second. 0, or an error for swap_explain(). */
int measure_disk(struct swap *swap, struct disk_speed *speed);
