#include "doctor/disk_speed.h"

#include <errno.h>

#include "os/kernel.h"
#include "os/memory.h"
#include "swap/transfer.h"

#define PHASE_TIME (300 * MILLISECOND)
#define RUN_BYTES (2 * MIB)

enum { MOST_RUNS = 16, MOST_PAGE_READS = 500, SCATTER = 7919 };

struct trial {
    struct swap *swap;
    char *buffer;
    struct {
        uint32_t first, pages;
    } runs[MOST_RUNS];
    size_t run_count;
    uint64_t began;
};

static int move_pages(const struct trial *trial, uint32_t first, uint32_t pages, bool is_write)
{
    struct transfer transfer;

    transfer_for_slots(&transfer, trial->swap, first, is_write);
    for (uint32_t page = 0; page < pages; page++)
        transfer_add(&transfer, trial->buffer + page * trial->swap->page_size);
    transfer_run(&transfer);
    return transfer.error;
}

static bool has_time(const struct trial *trial)
{
    return kernel_now() - trial->began < PHASE_TIME;
}

static double end_phase(struct trial *trial)
{
    uint64_t began = trial->began;

    trial->began = kernel_now();
    return (double)(trial->began - began) / SECOND;
}

static int write_runs(struct trial *trial, size_t *bytes)
{
    struct swap *swap = trial->swap;

    do {
        uint32_t first;
        uint32_t pages = swap_allocate(swap, (uint32_t)(RUN_BYTES / swap->page_size), &first);
        if (pages == 0)
            return 0;

        int error = move_pages(trial, first, pages, true);
        if (error)
            return error;
        trial->runs[trial->run_count].first = first;
        trial->runs[trial->run_count++].pages = pages;
        *bytes += pages * swap->page_size;
    } while (trial->run_count < MOST_RUNS && has_time(trial));
    return 0;
}

static int run_trial(struct trial *trial, struct disk_speed *speed)
{
    size_t bytes = 0;
    size_t reads = 0;
    int error = write_runs(trial, &bytes);

    if (error || trial->run_count == 0)
        return error ? error : trial->swap->error;
    speed->write_rate = (double)bytes / end_phase(trial);
    for (size_t i = 0; !error && i < trial->run_count; i++)
        error = move_pages(trial, trial->runs[i].first, trial->runs[i].pages, false);
    speed->read_rate = (double)bytes / end_phase(trial);
    for (; !error && reads < MOST_PAGE_READS && (reads == 0 || has_time(trial)); reads++) {
        size_t run = reads % trial->run_count;
        uint32_t offset = (uint32_t)(reads * SCATTER % trial->runs[run].pages);

        error = move_pages(trial, trial->runs[run].first + offset, 1, false);
    }
    speed->page_read_seconds = end_phase(trial) / (double)larger(reads, 1);
    return error;
}

int measure_disk(struct swap *swap, struct disk_speed *speed)
{
    struct trial trial = {.swap = swap, .buffer = memory_allocate(RUN_BYTES)};

    if (!trial.buffer)
        return -ENOMEM;
    /* Some file systems and virtual disks compress. */
    KERNEL(getrandom, trial.buffer, RUN_BYTES, 0);
    trial.began = kernel_now();

    int error = run_trial(&trial, speed);
    memory_unmap(trial.buffer, RUN_BYTES);
    return error;
}
