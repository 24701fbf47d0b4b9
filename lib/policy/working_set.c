/* A page's history is the quantum of its latest reference plus one: all that a size needs. */
#include "policy/working_set.h"

enum { QUANTA_KEPT = WORKING_SET_MAX_DELTA + 1 };

void working_set_forget(struct working_set *set, uint64_t *history)
{
    if (*history != 0 && set->quantum - (*history - 1) < QUANTA_KEPT)
        set->last_seen_in[(*history - 1) % QUANTA_KEPT]--;
    *history = 0;
}

void working_set_reference(struct working_set *set, uint64_t *history)
{
    working_set_forget(set, history);
    set->last_seen_in[set->quantum % QUANTA_KEPT]++;
    *history = set->quantum + 1;
}

void working_set_next_quantum(struct working_set *set)
{
    set->quantum++;
    set->last_seen_in[set->quantum % QUANTA_KEPT] = 0;
}

uint32_t working_set_size(const struct working_set *set, unsigned delta)
{
    uint32_t pages = 0;

    for (unsigned age = 0; age < delta && age < QUANTA_KEPT; age++)
        pages += set->last_seen_in[(set->quantum - age) % QUANTA_KEPT];
    return pages;
}

static uint32_t claim(const struct working_set *set, uint32_t minimum, uint32_t ceiling)
{
    uint32_t pages = set->wanted > minimum ? set->wanted : minimum;

    if (pages > ceiling)
        pages = ceiling;
    return pages ? pages : 1;
}

static uint64_t total_claims(const struct working_set *first, uint32_t minimum, uint32_t ceiling)
{
    uint64_t total = 0;

    for (const struct working_set *set = first; set; set = set->next)
        total += claim(set, minimum, ceiling);
    return total;
}

/* The highest ceiling on a single allowance under which they all fit. */
static uint32_t fitting_ceiling(const struct working_set *first, uint32_t frames, uint32_t minimum)
{
    uint32_t low = 1;
    uint32_t high = frames;

    while (low < high) {
        uint32_t middle = high - (high - low) / 2;

        if (total_claims(first, minimum, middle) <= frames)
            low = middle;
        else
            high = middle - 1;
    }
    return low;
}

void working_set_share(struct working_set *first, uint32_t frames, uint32_t minimum)
{
    uint32_t ceiling = fitting_ceiling(first, frames, minimum);
    uint64_t total = total_claims(first, minimum, ceiling);

    for (struct working_set *set = first; set; set = set->next) {
        set->allowance = claim(set, minimum, ceiling);
        /* Rounding leaves fewer spare frames than there are sets at the ceiling. */
        if (total < frames && claim(set, minimum, UINT32_MAX) > ceiling) {
            set->allowance++;
            total++;
        }
    }
}
