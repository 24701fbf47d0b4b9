/* One read or write of adjacent pages. Once it is set up, it runs without the owner's lock. */
#pragma once

#include "swap/swap.h"

#include <sys/uio.h>

enum { TRANSFER_SEGMENTS = 32 };

struct transfer {
    const struct swap *swap;
    struct swap_file *swap_file; /* NULL when reading a mapped file */
    const struct descriptor *descriptor;
    uint64_t offset;
    uint64_t file_end; /* of a mapped file; bytes from here on read as zero */
    uint32_t first_slot;
    uint32_t pages;
    bool is_write;
    int error;        /* -EBADMSG: wrong checksum; -ENODATA: the file ended early */
    uint32_t retries; /* errors that were overcome */
    uint32_t segment_count;
    struct iovec segments[TRANSFER_SEGMENTS];
    struct link link;
};

void transfer_for_slots(struct transfer *transfer, const struct swap *swap, uint32_t first_slot,
                        bool is_write);
void transfer_for_file(struct transfer *transfer, const struct swap *swap,
                       const struct descriptor *file, uint64_t offset, uint64_t file_end);
/* Appends one page of memory; false if the transfer is full. */
bool transfer_add(struct transfer *transfer, void *page);
/* The memory of its page number `index`. */
void *transfer_page(const struct transfer *transfer, size_t index);

/* Does it all on this thread. */
void transfer_run(struct transfer *transfer);

/* For a queue: begin, let the kernel try once, then finish with that result. */
void transfer_begin(struct transfer *transfer);
void transfer_finish(struct transfer *transfer, long first_result);
