#include "vm/staging.h"

#include "os/machine.h"
#include "os/memory.h"
#include "vm/blocks.h"
#include "vm/budget.h"
#include "vm/gaps.h"

/* A copy takes longer with each byte, and a move does not. */
#define LARGEST_PAGE (64 * KIB)

enum {
    MOST_READS = 16,
    LONE_READ_CREDIT = 2, /* one is taken back if the page arrives by a move */
    ENOUGH_CREDIT = 256,
    MOST_CREDIT = 1024,
    FRAMES_PER_TRACT = 6,
    ENOUGH_MISGIVINGS = 2,
};

/* The buffers share one block: first a page for each read, then the rest for a write. */
size_t staging_write_pages(const struct pool *pool)
{
    return (BLOCK_BYTES >> pool->page_shift) - MOST_READS;
}

/* A mapping cannot be both locked and guarded. */
static void open_userfault(struct pool *pool)
{
    struct staging *staging = &pool->staging;
    userfault_open(&staging->userfault);
    staging->misgivings = 0;
    if (userfault_is_open(&staging->userfault) && !staging->must_lock &&
        !(pool->flags & SPILL_NO_IO_URING) && gaps_are_possible() &&
        userfault_keep_alive(&staging->userfault))
        staging->most_tracts =
            smaller(pool->limit / FRAMES_PER_TRACT, budget_spare_mapping_pairs());
}

static void close_userfault(struct pool *pool)
{
    staging_give_up_userfault(pool);
    userfault_close(&pool->staging.userfault);
}

void staging_open(struct pool *pool)
{
    struct staging *staging = &pool->staging;
    if (pool->flags & SPILL_NO_STAGING || pool->page_size > LARGEST_PAGE ||
        !blocks_can_spare_one(pool) || proc_mem_is_open(&staging->file))
        return;
    proc_mem_open(&staging->file);
    staging->must_lock = pool->locks_memory && machine_has_swap();
    if (proc_mem_is_open(&staging->file) && !userfault_is_open(&staging->userfault))
        open_userfault(pool);
}

void staging_close(struct pool *pool)
{
    staging_shrink(pool);
    close_userfault(pool);
    proc_mem_close(&pool->staging.file);
}

bool staging_has_userfault(const struct pool *pool)
{
    const struct staging *staging = &pool->staging;
    return proc_mem_is_open(&staging->file) && userfault_is_open(&staging->userfault) &&
           staging->misgivings < ENOUGH_MISGIVINGS;
}

void staging_give_up_userfault(struct pool *pool)
{
    pool->staging.misgivings = ENOUGH_MISGIVINGS;
    pool->staging.most_tracts = 0;
    list_for_each (arena, &pool->arenas, struct arena, link)
        gaps_spoil(arena, 0, arena->extent >> pool->page_shift);
}

void staging_release(const struct pool *pool, void *start, size_t length)
{
    if (proc_mem_is_open(&pool->staging.file) && userfault_is_open(&pool->staging.userfault))
        userfault_unregister(&pool->staging.userfault, start, length);
}

static void close_userfault_if_given_up(struct pool *pool)
{
    if (!pool->staging.lent && userfault_is_open(&pool->staging.userfault) &&
        !staging_has_userfault(pool))
        close_userfault(pool);
}

/* A program that empties a page behind our back would otherwise wait there for ever. */
static void look_for_stranded_threads(struct pool *pool)
{
    struct staging *staging = &pool->staging;
    if (!staging_has_userfault(pool) || staging->lent)
        return;
    if (!userfault_has_waiters(&staging->userfault))
        staging->misgivings = 0;
    else if (++staging->misgivings == ENOUGH_MISGIVINGS)
        staging_give_up_userfault(pool);
}

void staging_review(struct pool *pool)
{
    look_for_stranded_threads(pool);
    close_userfault_if_given_up(pool);
    if (!staging_is_wanted(pool))
        staging_shrink(pool);
}

void staging_note_lone_read(struct pool *pool)
{
    pool->staging.credit = smaller(pool->staging.credit + LONE_READ_CREDIT, MOST_CREDIT);
}

void staging_note_arrivals(struct pool *pool, size_t count)
{
    pool->staging.credit = excess(pool->staging.credit, count);
}

bool staging_is_wanted(const struct pool *pool)
{
    const struct staging *staging = &pool->staging;
    return staging->credit >= ENOUGH_CREDIT && !pool->swap_error &&
           (staging->buffers ? blocks_frames(pool) > 0 : blocks_can_spare_one(pool)) &&
           proc_mem_is_open(&staging->file);
}

void staging_pause(struct pool *pool)
{
    pool->staging.credit = 0;
}

/* The disk is quickest with a huge page, which it gets as one segment. */
static void make_buffers(struct pool *pool)
{
    char *buffers = pool->home - BLOCK_BYTES;
    if (memory_claim(buffers, BLOCK_BYTES, PROT_READ | PROT_WRITE) != 0)
        return;
    memory_prefer_huge_pages(buffers, BLOCK_BYTES);
    if (pool->locks_memory)
        memory_lock(buffers, BLOCK_BYTES);
    pool->staging.buffers = buffers;
    tables_charge(&pool->tables, BLOCK_BYTES);
    budget_review(pool);
}

char *staging_borrow(struct pool *pool, bool for_write)
{
    struct staging *staging = &pool->staging;
    if (!staging->buffers && staging_is_wanted(pool))
        make_buffers(pool);
    /* New buffers must not be touched before frames have made way for them. */
    if (!staging->buffers || !proc_mem_is_open(&staging->file) ||
        pool_present(pool) > pool->tolerated)
        return NULL;
    unsigned index = for_write ? MOST_READS : (unsigned)__builtin_ctz(~staging->lent);
    if ((!for_write && index >= MOST_READS) || staging->lent >> index & 1)
        return NULL;
    staging->lent |= 1U << index;
    return staging->buffers + index * pool->page_size;
}

void staging_return(struct pool *pool, const char *buffer)
{
    struct staging *staging = &pool->staging;
    staging->lent &= ~(1U << ((size_t)(buffer - staging->buffers) >> pool->page_shift));
    close_userfault_if_given_up(pool);
    if (staging->credit == 0 && !staging->lent && !proc_mem_is_intact(&staging->file))
        staging_close(pool);
}

size_t staging_bytes(const struct pool *pool)
{
    return pool->staging.buffers ? BLOCK_BYTES : 0;
}

void staging_shrink(struct pool *pool)
{
    struct staging *staging = &pool->staging;
    if (!staging->buffers || staging->lent || !memory_unmap(staging->buffers, BLOCK_BYTES))
        return;
    staging->buffers = NULL;
    tables_charge(&pool->tables, -BLOCK_BYTES);
}
