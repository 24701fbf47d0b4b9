/* Second chance by classes: the oldest unreferenced page, else the oldest clean, else the oldest.
 */
#include "policy/queues.h"

enum { ARRIVALS };
enum page_class { UNREFERENCED, CLEAN, CLASSES_WITH_CURSORS };

/*
 * No page ahead of a cursor is in its class, and until the bits are cleared none can enter it.
 * NO_FRAME is the place behind the last page.
 */
struct cursors {
    uint32_t at[CLASSES_WITH_CURSORS];
};

static const unsigned excluding_bits[CLASSES_WITH_CURSORS] = {
    [UNREFERENCED] = FRAME_HELD | FRAME_REFERENCED,
    [CLEAN] = FRAME_HELD | FRAME_DIRTY,
};

static size_t second_chance_size(uint32_t capacity)
{
    return queues_size(capacity) + sizeof(struct cursors);
}

static void move_cursors(struct policy *policy, uint32_t from, uint32_t to)
{
    struct cursors *cursors = queues_extra(policy);

    for (int i = 0; i < CLASSES_WITH_CURSORS; i++) {
        if (cursors->at[i] == from)
            cursors->at[i] = to;
    }
}

static void rewind_cursors(struct policy *policy)
{
    struct cursors *cursors = queues_extra(policy);

    for (int i = 0; i < CLASSES_WITH_CURSORS; i++)
        cursors->at[i] = queue_front(policy, ARRIVALS);
}

static void second_chance_admit(struct policy *policy, uint32_t frame, uint64_t key)
{
    queues_admit(policy, frame, key);
    move_cursors(policy, NO_FRAME, frame);
}

static void second_chance_remove(struct policy *policy, uint32_t frame)
{
    move_cursors(policy, frame, queue_next(policy, frame));
    queues_remove(policy, frame);
}

static uint32_t oldest_in_class(struct policy *policy, enum page_class wanted)
{
    uint32_t *cursor = &((struct cursors *)queues_extra(policy))->at[wanted];

    for (; *cursor != NO_FRAME; *cursor = queue_next(policy, *cursor)) {
        policy->host.counters->active_scanned++;
        if (!(frame_bits(policy, *cursor) & excluding_bits[wanted]))
            break;
    }
    return *cursor;
}

static uint32_t second_chance_evict(struct policy *policy)
{
    uint32_t victim = oldest_in_class(policy, UNREFERENCED);

    if (victim == NO_FRAME)
        victim = oldest_in_class(policy, CLEAN);
    /* Both cursors are then behind the last page, so reordering the queue cannot upset them. */
    if (victim == NO_FRAME)
        return queues_take_unheld(policy);
    second_chance_remove(policy, victim);
    return victim;
}

static void second_chance_period(struct policy *policy)
{
    for (uint32_t frame = queue_front(policy, ARRIVALS); frame != NO_FRAME;
         frame = queue_next(policy, frame)) {
        policy->host.counters->active_scanned++;
        frame_take_reference(policy, frame);
    }
    rewind_cursors(policy);
}

const struct policy_class second_chance_policy = {
    .name = "second-chance",
    .summary = "evict the oldest unreferenced page, else the oldest clean one",
    .default_period = 0.1,
    .size = second_chance_size,
    .admit = second_chance_admit,
    .remove = second_chance_remove,
    .evict = second_chance_evict,
    .init = rewind_cursors,
    .period = second_chance_period,
};
