#include "policy/queues.h"

static struct queue *queue_at(struct policy *policy, unsigned queue)
{
    return &((struct queued_policy *)policy)->queues[queue];
}

static enum queue_end opposite(enum queue_end end)
{
    return end == QUEUE_FRONT ? QUEUE_REAR : QUEUE_FRONT;
}

/* The link that leads away from `end`: in the node `from`, or in the queue if there is none. */
static uint32_t *inward_link(struct policy *policy, unsigned queue, uint32_t from,
                             enum queue_end end)
{
    return from ? &queue_node(policy, from - 1)->toward[opposite(end)]
                : &queue_at(policy, queue)->end[end];
}

size_t queues_size(uint32_t capacity)
{
    size_t size = sizeof(struct queued_policy) + capacity * sizeof(struct queue_node);

    return (size + sizeof(uint64_t) - 1) & ~(sizeof(uint64_t) - 1);
}

void *queues_extra(struct policy *policy)
{
    return (char *)policy + queues_size(policy->capacity);
}

void queues_admit(struct policy *policy, uint32_t frame, uint64_t key)
{
    (void)key;
    queue_node(policy, frame)->score = 0;
    queue_insert(policy, frame, 0, QUEUE_REAR);
}

void queues_remove(struct policy *policy, uint32_t frame)
{
    const struct queue_node *node = queue_node(policy, frame);
    uint32_t ahead = node->toward[QUEUE_FRONT];
    uint32_t behind = node->toward[QUEUE_REAR];

    *inward_link(policy, node->queue, ahead, QUEUE_FRONT) = behind;
    *inward_link(policy, node->queue, behind, QUEUE_REAR) = ahead;
    queue_at(policy, node->queue)->length--;
}

void queue_insert(struct policy *policy, uint32_t frame, unsigned queue, enum queue_end end)
{
    struct queue_node *node = queue_node(policy, frame);
    struct queue *list = queue_at(policy, queue);

    node->queue = (uint8_t)queue;
    node->toward[end] = 0;
    node->toward[opposite(end)] = list->end[end];
    *inward_link(policy, queue, list->end[end], opposite(end)) = frame + 1;
    list->end[end] = frame + 1;
    list->length++;
}

void queue_move(struct policy *policy, uint32_t frame, unsigned queue, enum queue_end end)
{
    queues_remove(policy, frame);
    queue_insert(policy, frame, queue, end);
}

uint32_t queues_take_unheld(struct policy *policy)
{
    for (unsigned queue = MAX_QUEUES; queue-- > 0;) {
        for (uint32_t left = queue_length(policy, queue); left > 0; left--) {
            uint32_t frame = queue_front(policy, queue);

            policy->host.counters->active_scanned++;
            queues_remove(policy, frame);
            if (!(frame_bits(policy, frame) & FRAME_HELD))
                return frame;
            queue_insert(policy, frame, queue, QUEUE_REAR);
        }
    }
    return NO_FRAME;
}
