/* The experiments on replacement policies, and what they share. */
#pragma once

#include "experiments/page.h"

enum { EXPERIMENT_PAGE = 16 * KIB };

struct lab {
    struct page page;
    const char *swap_dir;
    bool is_quick; /* runs too short to mean much, for tests */
};

void experiment_stress(struct lab *lab);
void experiment_moments(struct lab *lab);
void experiment_delta(struct lab *lab);

/* Read-ahead is off, so that every miss is the policy's doing. */
spill_arena *lab_open(const struct lab *lab, const char *policy, size_t frames, uint64_t flags,
                      const char *tunables);

/* Pages that each hold a count of their writes, which every touch checks against a model. */
struct block {
    spill_arena *arena;
    char *bytes;
    uint64_t *model;
};

struct block block_allocate(spill_arena *arena, size_t pages);
void block_touch(struct block *block, size_t page, bool is_write);
void block_free(struct block *block);
