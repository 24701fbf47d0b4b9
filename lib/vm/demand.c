#include "vm/demand.h"

#include "os/kernel.h"
#include "os/message.h"
#include "vm/arena.h"
#include "vm/backing.h"
#include "vm/blocks.h"
#include "vm/budget.h"
#include "vm/evict.h"
#include "vm/frames.h"
#include "vm/mapping.h"
#include "vm/pool.h"
#include "vm/workers.h"

#include <errno.h>
#include <string.h>

/* Each step returns 0 when the page is served, -errno, or this if the lock was dropped. */
enum { LOOK_AGAIN = 1 };

typedef bool neighbour_test(const struct demand *demand, size_t page);

/* Sets the served range to the page and up to `most` - 1 like neighbours. */
static void gather(struct demand *demand, neighbour_test *is_alike, size_t most)
{
    size_t first = demand->page;
    size_t end = first + 1;
    while (end - first < most && end <= demand->page + demand->after && is_alike(demand, end))
        end++;
    while (end - first < most && first + demand->before > demand->page &&
           is_alike(demand, first - 1))
        first--;
    demand->first = first;
    demand->count = end - first;
}

static bool is_restricted(const struct demand *demand, size_t page)
{
    const struct frame *frame = page_frame(demand->arena, page);
    return frame && frame->state == FRAME_MAPPED && frame_access(frame) < demand->access;
}

static bool is_at_home(const struct demand *demand, size_t page)
{
    const struct frame *frame = page_frame(demand->arena, page);
    return frame && (frame->state == FRAME_PARKED || frame->state == FRAME_CACHED);
}

static bool is_absent_alike(const struct demand *demand, size_t page)
{
    struct arena *arena = demand->arena;
    return !page_frame(arena, page) &&
           source_continues(arena->pool, backing_source(arena, demand->page),
                            backing_source(arena, page), (long)(page - demand->page)) &&
           sparse_make(&arena->pages, page);
}

static void dirty_served_pages(const struct demand *demand)
{
    for (size_t i = 0; i < demand->count; i++)
        frame_make_dirty(demand->arena->pool, page_frame(demand->arena, demand->first + i));
}

static int reveal(struct demand *demand, const struct frame *frame)
{
    spill_stats *counters = &demand->arena->pool->counters;
    if (frame_access(frame) == ACCESS_NONE)
        counters->soft_faults++;
    if (demand->access == ACCESS_WRITE && !frame->dirty)
        counters->first_write_faults++;

    /* If the access is already allowed, another thread was quicker. */
    gather(demand, is_restricted, frame_access(frame) < demand->access ? SIZE_MAX : 1);
    if (demand->access == ACCESS_WRITE)
        dirty_served_pages(demand);
    mapping_reveal(demand->arena, demand->first, demand->count);
    return 0;
}

static int install(const struct demand *demand)
{
    if (demand->access == ACCESS_WRITE)
        dirty_served_pages(demand);
    mapping_install(demand->arena, demand->first, demand->count);
    return 0;
}

static int give_up(const struct demand *demand)
{
    const struct pool *pool = demand->arena->pool;
    if (pool->swap_error)
        return swap_explain(&pool->swap, pool->swap_error);
    if (pool->address_claim < MIN_FRAMES)
        return fail(ENOMEM, "the kernel refused memory for the pool; raise ulimit -v");
    return fail(ENOMEM, "every frame is pinned; unpin some memory or raise ram");
}

/* Frees some frames, or waits for another thread to. */
static int make_room(struct demand *demand)
{
    struct pool *pool = demand->arena->pool;
    bool is_freeing = pool->in_state[FRAME_LEAVING] + pool->in_state[FRAME_WRITING] > 0;
    uint64_t evicted = pool->counters.evicted;
    if (is_freeing) {
        pool_wait(pool, FOREVER);
    } else {
        size_t wanted = larger(budget_low_watermark(pool), 1);
        if (evict_some(pool, NULL, wanted, NULL) == 0)
            pool_wait(pool, MILLISECOND);
    }

    uint64_t now = kernel_now();
    if (pool->counters.evicted != evicted || demand->give_up_at == 0) {
        demand->give_up_at = now + (uint64_t)(pool->tunables.swap_wait * (double)SECOND);
        return LOOK_AGAIN;
    }
    bool is_hopeless = pool->swap_error || pool->favoured.thread == NULL;
    if (now < demand->give_up_at || !is_hopeless || pool->is_calling_back ||
        pool_available(pool) > 0 || pool->in_state[FRAME_ARRIVING] > 0 ||
        (is_freeing && !pool->swap_error))
        return LOOK_AGAIN;
    return give_up(demand);
}

/* With working sets, an arena at its allowance pays with pages of its own. */
static bool give_own_pages(struct demand *demand)
{
    struct arena *arena = demand->arena;
    if (!(arena->pool->flags & SPILL_WORKING_SETS) || demand->has_given_own_page)
        return false;
    demand->has_given_own_page = true;
    size_t allowance = larger(arena->working_set.allowance, PAGES_PER_INSTRUCTION);
    size_t over = smaller(excess(arena->resident + demand->count, allowance), demand->count);
    return over > 0 && evict_some(arena->pool, arena, over, NULL) > 0;
}

static int take_back(struct demand *demand, const struct frame *frame)
{
    struct pool *pool = demand->arena->pool;
    bool is_cached = frame->state == FRAME_CACHED;
    budget_review(pool);
    if (!is_at_home(demand, demand->page))
        return LOOK_AGAIN;
    gather(demand, is_at_home, SIZE_MAX);
    if (is_cached && give_own_pages(demand))
        return LOOK_AGAIN;

    /* The rest of a block may have come in another request. */
    size_t end = demand->first + demand->count;
    const struct frame *next =
        end <= demand->page + demand->after ? page_frame(demand->arena, end) : NULL;
    if (!next && demand->first + demand->before > demand->page)
        next = page_frame(demand->arena, demand->first - 1);
    if (next && next->state == FRAME_ARRIVING && next->is_read_ahead) {
        pool_wait(pool, FOREVER);
        return LOOK_AGAIN;
    }

    if (is_cached)
        pool->counters.cache_faults++;
    else if (!demand->is_major)
        pool->counters.soft_faults++;
    for (size_t i = 0; i < demand->count; i++)
        frame_set_state(pool, page_frame(demand->arena, demand->first + i), FRAME_ARRIVING);
    return install(demand);
}

/* After a shortfall, the page that was asked for may not be among those that got frames. */
static bool settle_for(struct demand *demand, size_t count)
{
    if (demand->first + count > demand->page) {
        demand->count = count;
        return true;
    }
    frames_unassign(demand->arena, demand->first, count);
    demand->before = demand->after = 0;
    return false;
}

static void zero_frame(const struct pool *pool, const struct frame *frame)
{
    char *home = frame_home(pool, frame);
    if (!frame->is_blank) {
        memset(home, 0, pool->page_size);
        return;
    }
    /* New memory is touched here at home, where it can still become a huge page. */
    for (size_t at = 0; at < pool->page_size; at += MIN_PAGE_SIZE)
        *(volatile char *)(home + at) = 0;
}

static int load_zeros(struct demand *demand)
{
    struct arena *arena = demand->arena;
    struct pool *pool = arena->pool;
    bool is_bulk = demand->count > 1;
    if (!settle_for(demand, frames_assign(arena, demand->first, demand->count)))
        return make_room(demand);
    workers_poke_reclaimer(pool);
    lock_release(&pool->lock);
    for (size_t i = 0; i < demand->count; i++)
        zero_frame(pool, page_frame(arena, demand->first + i));
    lock_acquire(&pool->lock);

    pool->counters.zero_faults++;
    /* This saves a second fault, and costs no write if the pages stay zero. */
    if (is_bulk)
        dirty_served_pages(demand);
    return install(demand);
}

static int load_copy(struct demand *demand, const struct frame *shared)
{
    struct pool *pool = demand->arena->pool;
    if (frames_assign(demand->arena, demand->page, 1) == 0)
        return make_room(demand);
    workers_poke_reclaimer(pool);
    memcpy(frame_home(pool, page_frame(demand->arena, demand->page)), frame_home(pool, shared),
           pool->page_size);
    pool->counters.soft_faults++;
    return install(demand);
}

size_t demand_start_read(struct arena *arena, size_t first, size_t count, struct transfer *transfer)
{
    struct pool *pool = arena->pool;
    struct source source = backing_source(arena, first);
    source_start_transfer(source, arena, first, transfer);
    size_t taken = 0;
    while (taken < count &&
           source_continues(pool, source, backing_source(arena, first + taken), (long)taken) &&
           transfer_add(transfer, frame_home(pool, page_frame(arena, first + taken))))
        page_frame(arena, first + taken++)->is_blank = false;
    workers_poke_reclaimer(pool);
    return taken;
}

void demand_count_read(struct pool *pool, const struct transfer *transfer)
{
    pool->counters.read_requests += 1 + transfer->retries;
    pool->counters.io_errors += transfer->retries + (transfer->error != 0);
    if (!transfer->error) {
        pool->counters.pages_in += transfer->pages;
        pool->counters.bytes_read += (size_t)transfer->pages << pool->page_shift;
    }
}

static int explain_read(const struct transfer *transfer)
{
    if (transfer->swap_file)
        return swap_explain(transfer->swap, transfer->error);
    if (transfer->error == -ENODATA)
        return fail(EIO,
                    "the mapped file has shrunk, and no longer reaches the page at offset %lu; "
                    "keep it whole while it is mapped",
                    transfer->offset);
    return fail(transfer->error, "the mapped file cannot be read at offset %lu (%s)",
                transfer->offset, text_of_errno(transfer->error));
}

/* The faulting thread reads for itself: handing over to another would cost as much as the read. */
static NOINLINE int load_from_disk(struct demand *demand)
{
    struct arena *arena = demand->arena;
    struct pool *pool = arena->pool;
    struct transfer transfer;
    size_t assigned = frames_assign(arena, demand->first, demand->count);
    size_t taken = demand_start_read(arena, demand->first, assigned, &transfer);
    if (taken < assigned)
        frames_unassign(arena, demand->first + taken, assigned - taken);
    if (!settle_for(demand, taken))
        return taken == 0 ? make_room(demand) : LOOK_AGAIN;
    lock_release(&pool->lock);
    transfer_run(&transfer);
    lock_acquire(&pool->lock);

    demand_count_read(pool, &transfer);
    if (transfer.error) {
        frames_unassign(arena, demand->first, demand->count);
        demand->before = demand->after = 0; /* the fault may lie with a neighbour */
        return demand->count > 1 ? LOOK_AGAIN : explain_read(&transfer);
    }
    demand->is_major = true;
    pool->counters.read_ahead_used += demand->count - 1;
    /* A borrowed frame is repaid with this page's slot, which another page can then move to. */
    if (pool_in_use(pool) > pool->limit && pool->swap_error)
        evict_surrender_slot(pool, page_frame(arena, demand->page));
    return install(demand);
}

/* A whole block is worth a short wait. */
static bool lacks_block(struct demand *demand)
{
    enum { MOST_WAITS = 4 };
    struct pool *pool = demand->arena->pool;
    size_t block = blocks_frames(pool);
    if (block == 0 || demand->before + demand->after + 1 < block ||
        demand->waits_for_block == MOST_WAITS || pool->swap_error ||
        pool_available(pool) >= 3 * block ||
        (pool_available(pool) >= block && frames_have_block(pool)))
        return false;
    demand->waits_for_block++;
    return true;
}

static int load(struct demand *demand)
{
    struct pool *pool = demand->arena->pool;
    backing_unshare(demand->arena, demand->page);
    if (page_frame(demand->arena, demand->page))
        return LOOK_AGAIN;
    budget_review(pool);
    struct source source = backing_source(demand->arena, demand->page);
    if (source.kind == SOURCE_FRAME && frame_in_transit(source.frame)) {
        pool_wait(pool, FOREVER);
        return LOOK_AGAIN;
    }

    /* With swap and RAM both full, one borrowed frame lets pages be read, or trade places. */
    bool can_repay = source.kind == SOURCE_SLOT || demand->access == ACCESS_READ;
    bool may_borrow = pool->swap_error && can_repay && pool_in_use(pool) == pool->limit;
    size_t room = pool_available(pool) + may_borrow;
    gather(demand, is_absent_alike, larger(room, 1));
    if (give_own_pages(demand))
        return LOOK_AGAIN;
    if (room == 0 || lacks_block(demand))
        return make_room(demand);
    if (source.kind == SOURCE_ZERO)
        return load_zeros(demand);
    return source.kind == SOURCE_FRAME ? load_copy(demand, source.frame) : load_from_disk(demand);
}

/* Neighbours must lie within the same stretch of paged, equally protected memory. */
static bool confine(struct demand *demand)
{
    const struct arena *arena = demand->arena;
    size_t first;
    size_t end;
    if (!arena_paged_stretch(arena, demand->page, &first, &end))
        return false;
    demand->before = smaller(demand->before, demand->page - first);
    demand->after = smaller(demand->after, end - demand->page - 1);
    return true;
}

static int step(struct demand *demand)
{
    struct arena *arena = demand->arena;
    struct pool *pool = arena->pool;
    demand->first = demand->page;
    demand->count = 1;
    if (!confine(demand))
        return 0;

    struct frame *frame = page_frame(arena, demand->page);
    if (frame && frame->state == FRAME_MAPPED)
        return reveal(demand, frame);
    if (pool->drainers > 0 || (frame && frame_in_transit(frame))) {
        demand->is_major |= frame && frame->state == FRAME_ARRIVING && frame->is_read_ahead;
        pool_wait(pool, FOREVER);
        return LOOK_AGAIN;
    }
    if (frame)
        return take_back(demand, frame);

    int error = page_entry(arena, demand->page) ? 0 : budget_check_tables(pool);
    if (!error && !sparse_make(&arena->pages, demand->page))
        error = fail(ENOMEM, "the kernel refused memory for a page table; raise ulimit -v");
    return error ? error : load(demand);
}

int demand_serve(struct demand *demand)
{
    int result;
    do
        result = step(demand);
    while (result == LOOK_AGAIN);
    demand->arena->pool->counters.major_faults += demand->is_major;
    demand->arena->major_faults += demand->is_major;
    workers_poke_reclaimer(demand->arena->pool);
    return result;
}
