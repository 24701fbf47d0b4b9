#include "vm/evict.h"

#include "os/kernel.h"
#include "swap/lease.h"
#include "vm/backing.h"
#include "vm/blocks.h"
#include "vm/budget.h"
#include "vm/frames.h"
#include "vm/mapping.h"
#include "vm/pool.h"
#include "vm/replacement.h"

#include <errno.h>
#include <string.h>

#define RETRY_DELAY (50 * MILLISECOND)
#define LARGEST_WRITE (2 * MIB)

/* So many failures in a row mean a bad disk, not a bad slot. */
enum { TOLERATED_FAILURES = 3 };

static bool is_all_zero(const char *bytes, size_t length)
{
    return bytes[0] == 0 && memcmp(bytes, bytes + 1, length - 1) == 0;
}

/* Runs without the lock. */
static void move_home(struct pool *pool, const uint32_t *victims, size_t count)
{
    struct run run = {0};
    for (size_t i = 0; i < count; i++) {
        struct frame *frame = &pool->frames[victims[i]];
        if (frame->is_away && !run_extend(&run, frame)) {
            run_move_home(&run);
            run_extend(&run, frame);
        }
    }
    run_move_home(&run);
    for (size_t i = 0; i < count; i++) {
        struct frame *frame = &pool->frames[victims[i]];
        frame->is_blank = frame->dirty && is_all_zero(frame_home(pool, frame), pool->page_size);
    }
}

static void release_clean(struct pool *pool, struct frame *frame, uint32_t backing)
{
    frame_entry(frame)->backing = backing;
    frame->dirty = false;
    frame_cache(pool, frame);
    backing_settle(pool, frame);
}

static void keep_in_ram(struct pool *pool, struct frame *frame)
{
    frame_set_state(pool, frame, FRAME_PARKED);
    replacement_admit(frame);
    backing_settle(pool, frame);
}

/* Frees the victims that need no write, and returns how many are left at the array's front. */
static size_t release_unwritten(struct pool *pool, uint32_t *victims, size_t count)
{
    for (size_t i = 0; i < count; i++)
        frame_set_state(pool, &pool->frames[victims[i]], FRAME_WRITING);

    size_t dirty = 0;
    uintptr_t last_table = 0;
    for (size_t i = 0; i < count; i++) {
        struct frame *frame = &pool->frames[victims[i]];
        uintptr_t table = frame->arena->base ? mapping_table_of(frame->arena, frame->page) : 0;
        if (table && table != last_table)
            mapping_free_table(frame->arena, frame->page);
        last_table = table;

        if (!frame->dirty)
            release_clean(pool, frame, frame_entry(frame)->backing);
        else if (frame->is_blank)
            release_clean(pool, frame, BACKING_ZERO);
        else
            victims[dirty++] = victims[i];
    }
    pool->counters.queued_for_flush += dirty;
    return dirty;
}

static void note_failure(struct pool *pool, int error)
{
    POKE(pool->swap_error, error);
    pool->retry_at = kernel_now() + RETRY_DELAY;
    event_signal(&pool->reclaimer.wake);
}

static void finish_write(struct pool *pool, const struct transfer *transfer)
{
    int error = transfer->error;
    bool is_slots_fault = error != -ENOSPC && error != -EDQUOT && error != -EBADF &&
                          error != -ENOMEM && error != -EAGAIN && error != -EINTR;
    uint32_t slot = transfer->first_slot;
    for (uint32_t i = 0; i < transfer->segment_count; i++) {
        struct frame *frame = frame_at_home(pool, transfer->segments[i].iov_base);
        for (size_t left = transfer->segments[i].iov_len >> pool->page_shift; left > 0; left--) {
            if (!error) {
                release_clean(pool, frame++, slot++);
                continue;
            }
            (is_slots_fault ? swap_condemn : swap_release)(&pool->swap, slot++);
            keep_in_ram(pool, frame++);
        }
    }
    pool->counters.write_requests++;
    if (error) {
        pool->counters.io_errors++;
        if (++pool->failed_writes >= TOLERATED_FAILURES)
            note_failure(pool, error);
    } else {
        pool->counters.pages_out += transfer->pages;
        pool->counters.bytes_written += (size_t)transfer->pages << pool->page_shift;
        if (pool->failed_writes >= TOLERATED_FAILURES)
            POKE(pool->swap_error, 0);
        pool->failed_writes = 0;
    }
    event_signal(&pool->progress);
}

bool evict_collect(struct pool *pool, struct io_queue *queue, bool wait)
{
    if (queue->outstanding == 0)
        return false;
    lock_release(&pool->lock);
    struct transfer *transfer = io_queue_collect(queue, wait);
    lock_acquire(&pool->lock);
    if (!transfer)
        return false;
    finish_write(pool, transfer);
    tables_free(&pool->tables, transfer, sizeof *transfer);
    return true;
}

void evict_surrender_slot(struct pool *pool, struct frame *frame)
{
    uint32_t backing = frame_entry(frame)->backing;
    if (pool->failed_writes < TOLERATED_FAILURES && backing_is_slot(backing) &&
        swap_can_reuse(&pool->swap, backing))
        frame_make_dirty(pool, frame);
}

/* When swap is full, a page that is also in RAM can do without its slot. */
static bool take_slots_from_resident_pages(struct pool *pool, size_t wanted)
{
    uint32_t before = pool->swap.free_slots;
    for (uint32_t left = pool->high_water; left > 0 && pool->swap.free_slots < before + wanted;
         left--) {
        struct frame *frame = &pool->frames[pool->slot_thief++ % pool->high_water];
        if (frame->state == FRAME_MAPPED || frame->state == FRAME_PARKED)
            evict_surrender_slot(pool, frame);
    }
    return pool->swap.free_slots > before;
}

static uint32_t allocate_slots(struct pool *pool, size_t wanted, uint32_t *first)
{
    uint32_t count = swap_allocate(&pool->swap, (uint32_t)wanted, first);
    if (count == 0 && take_slots_from_resident_pages(pool, wanted))
        count = swap_allocate(&pool->swap, (uint32_t)wanted, first);
    if (count == 0)
        note_failure(pool, pool->swap.error);
    return count;
}

/* Writes as many of the frames as one request takes, and returns how many; 0 if swap is full. */
static size_t write_run(struct pool *pool, const uint32_t *frames, size_t count,
                        struct io_queue *queue)
{
    while (queue && queue->outstanding == QUEUE_DEPTH)
        evict_collect(pool, queue, true);
    uint32_t slot;
    size_t slots = allocate_slots(pool, smaller(count, LARGEST_WRITE >> pool->page_shift), &slot);
    if (slots == 0)
        return 0;

    struct transfer local;
    struct transfer *queued = queue ? tables_allocate(&pool->tables, sizeof *queued) : NULL;
    struct transfer *transfer = queued ? queued : &local;
    transfer_for_slots(transfer, &pool->swap, slot, true);
    size_t taken = 0;
    while (taken < slots && transfer_add(transfer, frame_home(pool, &pool->frames[frames[taken]])))
        taken++;
    for (size_t unused = taken; unused < slots; unused++)
        swap_release(&pool->swap, slot + (uint32_t)unused);

    lock_release(&pool->lock);
    if (queued)
        io_queue_submit(queue, queued);
    else
        transfer_run(&local);
    lock_acquire(&pool->lock);
    if (!queued)
        finish_write(pool, &local);
    return taken;
}

void evict_frames(struct pool *pool, uint32_t *victims, size_t count, struct io_queue *queue)
{
    /* Neighbouring pages get neighbouring slots, so that they can be read back together. */
    frames_sort(pool, victims, count);
    lock_release(&pool->lock);
    move_home(pool, victims, count);
    lock_acquire(&pool->lock);

    size_t dirty = release_unwritten(pool, victims, count);
    event_signal(&pool->progress);
    size_t done = 0;
    for (size_t taken = 1; done < dirty && taken > 0; done += taken)
        taken = write_run(pool, victims + done, dirty - done, queue);
    for (; done < dirty; done++)
        keep_in_ram(pool, &pool->frames[victims[done]]);

    pool->counters.passes++;
    POKE(pool->has_evicted, true);
    pool_notify(pool, POOL_PASS, NULL, ACCESS_NONE);
    event_signal(&pool->progress);
}

size_t evict_some(struct pool *pool, struct arena *arena, size_t wanted, struct io_queue *queue)
{
    bool has_slots = pool->failed_writes < TOLERATED_FAILURES && pool->swap.free_slots > 0 &&
                     pool->swap_error != -EBADF;
    pool->dirty_is_held = pool->swap_error && !has_slots && kernel_now() < pool->retry_at;
    uint32_t victims[EVICT_BATCH];
    size_t count = replacement_choose(
        pool, arena, victims, smaller(wanted, larger(EVICT_BATCH / 2, blocks_frames(pool))));
    pool->dirty_is_held = false;
    if (count > 0)
        evict_frames(pool, victims, count, queue);
    return count;
}

bool evict_swap_is_usable(struct pool *pool)
{
    struct swap *swap = &pool->swap;
    if (!pool->swap_error)
        return true;
    bool has_room = pool_available(pool) > 2 * budget_low_watermark(pool);
    if (!has_room && (pool->failed_writes >= TOLERATED_FAILURES || pool->swap_error == -EBADF))
        return false;
    if (!has_room && swap->free_slots < budget_low_watermark(pool) + 1 &&
        (swap_open(swap) != 0 || !(leases_collect(swap) || swap_grow(swap, 1))))
        return false;
    POKE(pool->swap_error, 0);
    pool->failed_writes = 0;
    return true;
}
