#include "speed/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/measure.h"

enum { DEPTH = 8, REQUEST_WORDS = MIB / sizeof(uint64_t) };

struct transfer {
    int fd;
    bool is_write;
    size_t size, next_offset;
};

struct lane {
    struct transfer *transfer;
    void *buffer;
};

int scratch_file(const char *folder, size_t size)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/spill-bench-XXXXXX", folder);
    int fd = mkstemp(path);
    if (fd < 0 || unlink(path) != 0)
        give_up("cannot make a file in %s: %s", folder, strerror(errno));
    int error = posix_fallocate(fd, 0, (off_t)size);
    if (error)
        give_up("cannot claim %.0f MiB in %s: %s", in_mib(size), folder, strerror(error));
    return fd;
}

static void *run_lane(void *argument)
{
    const struct lane *lane = argument;
    struct transfer *transfer = lane->transfer;
    size_t offset;
    while ((offset = __atomic_fetch_add(&transfer->next_offset, MIB, __ATOMIC_RELAXED)) <
           transfer->size) {
        ssize_t done = transfer->is_write ? pwrite(transfer->fd, lane->buffer, MIB, (off_t)offset)
                                          : pread(transfer->fd, lane->buffer, MIB, (off_t)offset);
        if (done != MIB)
            give_up("direct I/O failed: %s", done < 0 ? strerror(errno) : "a short transfer");
    }
    return NULL;
}

static double rate_of(struct transfer transfer, void *buffers)
{
    struct lane lanes[DEPTH];
    for (size_t i = 0; i < DEPTH; i++)
        lanes[i] = (struct lane){&transfer, (char *)buffers + i * MIB};
    uint64_t start = now_ns();
    run_on_threads(run_lane, lanes, sizeof *lanes, DEPTH);
    return in_mib(transfer.size) / seconds_since(start);
}

struct disk_rates disk_measure(const char *folder, size_t size)
{
    uint64_t *buffers = aligned_alloc(2 * MIB, DEPTH * MIB);
    if (!buffers)
        give_up("out of memory");
    /* A disk is only at its limit with requests that are in one piece. */
    madvise(buffers, DEPTH * MIB, MADV_HUGEPAGE);
    for (size_t i = 0; i < (size_t)DEPTH * REQUEST_WORDS; i++)
        buffers[i] = scramble(i);

    struct disk_rates rates = {NAN, NAN};
    int fd = scratch_file(folder, size);
    if (fcntl(fd, F_SETFL, O_DIRECT) == 0) {
        rates.write = rate_of((struct transfer){.fd = fd, .is_write = true, .size = size}, buffers);
        rates.read = rate_of((struct transfer){.fd = fd, .size = size}, buffers);
    }
    close(fd);
    free(buffers);
    return rates;
}
