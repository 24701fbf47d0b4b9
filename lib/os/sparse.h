/*
 * A huge array of 8-byte entries that start as zero and cost nothing until used. Entries never
 * move, so sparse_find() needs no lock; the owner serialises the other calls.
 */
#pragma once

#include "os/tables.h"

enum {
    SPARSE_LEAF_BITS = 6,
    SPARSE_BRANCH_BITS = 8,
    SPARSE_LEAF = 1 << SPARSE_LEAF_BITS,
    SPARSE_BRANCH = 1 << SPARSE_BRANCH_BITS,
};

struct sparse {
    uint64_t ***branches;
    struct tables *tables;
};

bool sparse_init(struct sparse *sparse, struct tables *tables, size_t length);

/* The entry, or NULL if it is still zero and has no storage. */
static inline void *sparse_find(const struct sparse *sparse, size_t index)
{
    size_t leaf_number = index >> SPARSE_LEAF_BITS;
    /* Acquire: a node's zeros must be seen before its address is. */
    uint64_t **branch =
        __atomic_load_n(&sparse->branches[leaf_number >> SPARSE_BRANCH_BITS], __ATOMIC_ACQUIRE);
    if (!branch)
        return NULL;
    uint64_t *leaf = __atomic_load_n(&branch[leaf_number % SPARSE_BRANCH], __ATOMIC_ACQUIRE);
    return leaf ? &leaf[index % SPARSE_LEAF] : NULL;
}

/* The entry, or NULL if there is no memory for it. */
void *sparse_make(struct sparse *sparse, size_t index);

/* The first index from `index` on that has storage, or `end`. */
size_t sparse_next(const struct sparse *sparse, size_t index, size_t end);
