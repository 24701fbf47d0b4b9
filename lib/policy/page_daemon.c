#include "policy/page_daemon.h"

static const struct daemon_rules *rules_of(const struct policy *policy)
{
    return policy->class->rules;
}

static int activity(struct policy *policy, uint32_t frame)
{
    return queue_node(policy, frame)->score;
}

static void set_activity(struct policy *policy, uint32_t frame, int64_t count)
{
    if (count < 0)
        count = 0;
    queue_node(policy, frame)->score = (uint8_t)(count < ACTIVITY_MAX ? count : ACTIVITY_MAX);
}

static void age(struct policy *policy, uint32_t frame)
{
    const struct daemon_rules *rules = rules_of(policy);
    int count = activity(policy, frame);

    count = frame_take_reference(policy, frame) ? count + ACTIVITY_GAIN : rules->decay(count);
    set_activity(policy, frame, count);
    if (count > 0)
        queue_move(policy, frame, ACTIVE, rules->requeued_to);
    else
        active_inactive_deactivate(policy, frame, rules->deactivated_to(policy));
}

static void activate(struct policy *policy, uint32_t frame)
{
    const struct daemon_rules *rules = rules_of(policy);

    /* The reference is paid for here, and must not earn again in the active scan. */
    frame_clear_referenced(policy, frame);
    set_activity(policy, frame, rules->count_on_activation(policy, activity(policy, frame)));
    set_activity(policy, frame, activity(policy, frame) + ACTIVITY_GAIN);
    queue_move(policy, frame, ACTIVE, rules->activated_to);
}

static const struct scan_rules scan_rules = {age, activate, .longest_life = ACTIVITY_MAX + 1};

int64_t daemon_at_least_initial(struct policy *policy, int count)
{
    (void)policy;
    return count > ACTIVITY_INITIAL ? count : ACTIVITY_INITIAL;
}

void daemon_admit(struct policy *policy, uint32_t frame, uint64_t key)
{
    const struct daemon_rules *rules = rules_of(policy);

    (void)key;
    set_activity(policy, frame, rules->count_on_activation(policy, 0));
    queue_insert(policy, frame, ACTIVE, rules->activated_to);
}

uint32_t daemon_evict(struct policy *policy)
{
    return active_inactive_evict(policy, &scan_rules);
}

void daemon_period(struct policy *policy)
{
    active_inactive_full_pass(policy, &scan_rules);
}
