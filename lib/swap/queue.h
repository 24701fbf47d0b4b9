/*
 * Several transfers at once through io_uring; one at a time where that is refused. A queue belongs
 * to one background thread: completions interrupt the thread that submitted them, which in one of
 * the program's threads would show as EINTR.
 */
#pragma once

#include "os/kernel.h"
#include "swap/transfer.h"

#include <liburing.h>

enum { QUEUE_DEPTH = KERNEL_RING_ENTRIES };

struct io_queue {
    struct io_uring ring;
    struct descriptor descriptor; /* open if the ring is */
    bool is_broken;
    unsigned in_kernel;
    unsigned outstanding; /* submitted and not yet collected */
    struct list finished;
};

void io_queue_open(struct io_queue *queue, bool use_io_uring);
/* Also drops a parent's ring after fork. */
void io_queue_close(struct io_queue *queue);

/* At most QUEUE_DEPTH may be outstanding. */
void io_queue_submit(struct io_queue *queue, struct transfer *const *transfers, size_t count);
/* A finished transfer; NULL if none is outstanding, or none is ready and `wait` is false. */
struct transfer *io_queue_collect(struct io_queue *queue, bool wait);
