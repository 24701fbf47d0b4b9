#include "os/sparse.h"

#define BRANCH_SPAN ((size_t)SPARSE_LEAF * SPARSE_BRANCH)

bool sparse_init(struct sparse *sparse, struct tables *tables, size_t length)
{
    sparse->tables = tables;
    sparse->branches = tables_allocate_lazy(tables, (length / BRANCH_SPAN + 1) * sizeof(void *));
    return sparse->branches != NULL;
}

void *sparse_make(struct sparse *sparse, size_t index)
{
    uint64_t ***branch = &sparse->branches[index / BRANCH_SPAN];
    if (!*branch) {
        uint64_t **node = tables_allocate(sparse->tables, SPARSE_BRANCH * sizeof(void *));
        if (!node)
            return NULL;
        __atomic_store_n(branch, node, __ATOMIC_RELEASE);
    }
    uint64_t **leaf = &(*branch)[index / SPARSE_LEAF % SPARSE_BRANCH];
    if (!*leaf) {
        uint64_t *node = tables_allocate(sparse->tables, SPARSE_LEAF * sizeof(uint64_t));
        if (!node)
            return NULL;
        __atomic_store_n(leaf, node, __ATOMIC_RELEASE);
    }
    return &(*leaf)[index % SPARSE_LEAF];
}

size_t sparse_next(const struct sparse *sparse, size_t index, size_t end)
{
    while (index < end && !sparse_find(sparse, index)) {
        bool has_branch = PEEK(sparse->branches[index / BRANCH_SPAN]) != NULL;
        index = align_up(index + 1, has_branch ? SPARSE_LEAF : BRANCH_SPAN);
    }
    return smaller(index, end);
}
