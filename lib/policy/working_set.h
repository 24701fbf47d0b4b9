/* Working-set sizes and allowances. Pure, like the policies. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    WORKING_SET_MAX_DELTA = 255,
    WORKING_SET_REVIEW_QUANTA = 10, /* allowances are reviewed this often */
};

/* Starts as zeros. */
struct working_set {
    uint64_t quantum;
    /* For each recent quantum, the pages whose latest reference fell in it. */
    uint32_t last_seen_in[WORKING_SET_MAX_DELTA + 1];
    uint32_t wanted;          /* pages, before scaling; set by the host */
    uint32_t allowance;       /* pages */
    struct working_set *next; /* in its pool; set by the host */
};

/* `history` is the page's own word: zero at first, kept by the host across evictions. */
void working_set_reference(struct working_set *set, uint64_t *history);
/* The page was freed. */
void working_set_forget(struct working_set *set, uint64_t *history);
void working_set_next_quantum(struct working_set *set);
/* Pages referenced in the last `delta` quanta, the current one included. */
uint32_t working_set_size(const struct working_set *set, unsigned delta);

/*
 * Sets each allowance in the list to its `wanted`, at least `minimum`. If they add up to more than
 * `frames`, the largest are cut first, so a scan cannot squeeze a small set; none falls below one.
 */
void working_set_share(struct working_set *first, uint32_t frames, uint32_t minimum);
