/* What a spill_arena is, and its life from opening to closing. */
#pragma once

#include "heap/types.h"

struct spill_arena {
    struct heap heap;
    struct arena vm;
    spill_full_callback *on_full;
    void *on_full_context;
};

/* How the preload object's arenas differ. */
struct placement {
    void *base;
    bool starts_unmapped;
};

/* `config` has today's size; `placement` is NULL for the public call. */
int instance_open(spill_arena **result, const spill_config *config,
                  const struct placement *placement);
void instance_close(spill_arena *arena);

/* The process is about to exec or be killed. */
void instances_flush(void);
/* It is about to exit. */
void instances_finish(void);
