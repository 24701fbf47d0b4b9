/* The scans that the Linux-style and FreeBSD-style policies share. New pages start active. */
#pragma once

#include "policy/queues.h"

enum { ACTIVE, INACTIVE };

/* Neither is called for a held page. */
struct scan_rules {
    /* Judges an active page: moves it to either end of the active queue, or deactivates it. */
    void (*age)(struct policy *policy, uint32_t frame);
    /* Moves a referenced inactive page to the active queue. */
    void (*activate)(struct policy *policy, uint32_t frame);
    /* Visits after which the best-placed page, left alone, has been deactivated. */
    unsigned longest_life;
};

/* These two fit struct policy_class. */
size_t active_inactive_size(uint32_t capacity);
bool active_inactive_is_inactive(const struct policy *policy, uint32_t frame);

void active_inactive_deactivate(struct policy *policy, uint32_t frame, enum queue_end end);
/* Ages every active page once. */
void active_inactive_full_pass(struct policy *policy, const struct scan_rules *rules);
uint32_t active_inactive_evict(struct policy *policy, const struct scan_rules *rules);
/* An `activate` rule that only moves the page, to the rear. */
void active_inactive_to_rear(struct policy *policy, uint32_t frame);
