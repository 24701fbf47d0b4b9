#include "vm/stage_in.h"

#include "os/memory.h"
#include "vm/backing.h"
#include "vm/frames.h"
#include "vm/mapping.h"
#include "vm/pool.h"
#include "vm/reads.h"
#include "vm/staging.h"
#include "vm/workers.h"

/*
 * The page stays hidden until it is whole, and is empty after a failure. The lock stays held:
 * threads would otherwise queue at the kernel's lock on the address space, once for each call.
 */
static bool copy_into_place(const struct demand *demand, const char *bytes)
{
    const struct pool *pool = demand->arena->pool;
    char *address = page_address(demand->arena, demand->page);
    size_t size = pool->page_size;
    const struct proc_mem *file = &pool->staging.file;
    if (!proc_mem_is_intact(file) || !memory_set_apart(address, size))
        return false;
    if (pool->staging.must_lock)
        memory_lock(address, size);
    if (proc_mem_write(file, address, bytes, size) && proc_mem_is_intact(file) &&
        memory_try_protect(address, size, mapping_protection(demand->access)))
        return true;
    memory_clear(address, size);
    return false;
}

static NOINLINE int load_through(struct demand *demand, struct frame *frame, char *buffer)
{
    struct arena *arena = demand->arena;
    struct pool *pool = arena->pool;
    struct transfer transfer;
    source_start_transfer(backing_source(arena, demand->page), arena, demand->page, &transfer);
    transfer_add(&transfer, buffer);
    workers_poke_reclaimer(pool);

    lock_release(&pool->lock);
    transfer_run(&transfer);
    lock_acquire(&pool->lock);

    reads_count(pool, &transfer);
    event_signal(&pool->progress);
    if (transfer.error || !copy_into_place(demand, buffer)) {
        frame_abandon(pool, frame);
        staging_pause(pool);
        return transfer.error ? reads_explain(&transfer) : LOOK_AGAIN;
    }
    demand->is_major = frame->is_staged = true;
    if (demand->access == ACCESS_WRITE)
        frame_make_dirty(pool, frame);
    mapping_adopt(frame, demand->access);
    return 0;
}

bool stage_in(struct demand *demand, int *result)
{
    struct pool *pool = demand->arena->pool;
    staging_note_lone_read(pool);
    if (!staging_is_wanted(pool) || demand->access == ACCESS_NONE ||
        !mapping_is_plain(demand->arena, demand->page, 1))
        return false;
    char *buffer = staging_borrow(pool, false);
    if (!buffer)
        return false;
    struct frame *frame = frames_assign_vacant(demand->arena, demand->page);
    if (frame)
        *result = load_through(demand, frame, buffer);
    staging_return(pool, buffer);
    return frame != NULL;
}
