/* FreeBSD's page daemon, with the rules that its variants change left open. */
#pragma once

#include "policy/active_inactive.h"

enum {
    ACTIVITY_INITIAL = 5,
    ACTIVITY_GAIN = 4,
    ACTIVITY_MAX = 64,
};

/* The daemon keeps whatever the rules return within 0..ACTIVITY_MAX. */
struct daemon_rules {
    int64_t (*count_on_activation)(struct policy *policy, int count);
    int (*decay)(int count);
    enum queue_end activated_to;
    enum queue_end requeued_to;
    enum queue_end (*deactivated_to)(struct policy *policy);
};

/* The activation rule of FreeBSD itself: at least ACTIVITY_INITIAL. */
int64_t daemon_at_least_initial(struct policy *policy, int count);

void daemon_admit(struct policy *policy, uint32_t frame, uint64_t key);
uint32_t daemon_evict(struct policy *policy);
void daemon_period(struct policy *policy);

/* The members of struct policy_class that every variant shares. */
#define PAGE_DAEMON_CLASS(daemon_rules)                                         \
    .rules = (daemon_rules), .frees_ahead = true, .size = active_inactive_size, \
    .admit = daemon_admit, .remove = queues_remove, .evict = daemon_evict,      \
    .period = daemon_period, .is_inactive = active_inactive_is_inactive
