#include "policy/active_inactive.h"

enum { INACTIVE_SHARE = 3 }; /* the inactive queue's target is one page in this many */

struct refill_state {
    uint32_t shortfall; /* by which the last refill missed its target, because of held pages */
};

size_t active_inactive_size(uint32_t capacity)
{
    return queues_size(capacity) + sizeof(struct refill_state);
}

bool active_inactive_is_inactive(const struct policy *policy, uint32_t frame)
{
    return queue_of(policy, frame) == INACTIVE;
}

void active_inactive_to_rear(struct policy *policy, uint32_t frame)
{
    queue_move(policy, frame, ACTIVE, QUEUE_REAR);
}

void active_inactive_deactivate(struct policy *policy, uint32_t frame, enum queue_end end)
{
    policy->host.counters->active_to_inactive++;
    queue_move(policy, frame, INACTIVE, end);
}

/*
 * Ages active pages from the front, each at most once, until `target` pages are inactive.
 * Returns whether it met any that was not held.
 */
static bool active_pass(struct policy *policy, const struct scan_rules *rules, uint32_t target)
{
    uint32_t frame = queue_front(policy, ACTIVE);
    bool aged = false;

    for (uint32_t left = queue_length(policy, ACTIVE);
         left > 0 && queue_length(policy, INACTIVE) < target; left--) {
        uint32_t next = queue_next(policy, frame);

        policy->host.counters->active_scanned++;
        if (frame_bits(policy, frame) & FRAME_HELD) {
            active_inactive_to_rear(policy, frame);
        } else {
            rules->age(policy, frame);
            aged = true;
        }
        frame = next;
    }
    return aged;
}

void active_inactive_full_pass(struct policy *policy, const struct scan_rules *rules)
{
    active_pass(policy, rules, UINT32_MAX);
}

/*
 * A refill may cross the whole active queue, so it waits until a quarter of what it can gain is
 * missing. That keeps the cost per victim constant even when hot or held pages fill the front.
 */
static void refill_if_short(struct policy *policy, const struct scan_rules *rules)
{
    struct refill_state *state = queues_extra(policy);
    uint32_t target = policy->count < INACTIVE_SHARE ? 1 : policy->count / INACTIVE_SHARE;
    uint64_t reachable = target > state->shortfall ? target - state->shortfall : 0;

    if (queue_length(policy, INACTIVE) > reachable * 3 / 4)
        return;
    for (unsigned passes = 0; passes < rules->longest_life; passes++) {
        if (!active_pass(policy, rules, target))
            break;
    }
    uint32_t length = queue_length(policy, INACTIVE);
    state->shortfall = length < target ? target - length : 0;
}

uint32_t active_inactive_evict(struct policy *policy, const struct scan_rules *rules)
{
    for (uint64_t left = 2 * (uint64_t)policy->count; left > 0; left--) {
        refill_if_short(policy, rules);
        uint32_t frame = queue_front(policy, INACTIVE);
        if (frame == NO_FRAME)
            break;

        unsigned bits = frame_bits(policy, frame);
        policy->host.counters->inactive_scanned++;
        if (!(bits & (FRAME_REFERENCED | FRAME_HELD))) {
            queues_remove(policy, frame);
            return frame;
        }
        policy->host.counters->inactive_to_active++;
        if (bits & FRAME_HELD)
            active_inactive_to_rear(policy, frame);
        else
            rules->activate(policy, frame);
    }
    return queues_take_unheld(policy);
}
