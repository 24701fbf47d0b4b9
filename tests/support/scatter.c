#include "support/scatter.h"

#include "instance.h"
#include "os/memory.h"
#include "support/arenas.h"
#include "vm/blocks.h"
#include "vm/pool.h"

enum { LAST_WORD = SCATTER_PAGE / sizeof(uint32_t) - 1 };

static volatile uint32_t *words_of(const struct scatter *scatter, size_t page)
{
    return (volatile uint32_t *)(scatter->block + page * SCATTER_PAGE);
}

void scatter_stamp(struct scatter *scatter, size_t page, uint32_t stamp)
{
    words_of(scatter, page)[0] = stamp;
    words_of(scatter, page)[LAST_WORD] = stamp;
    scatter->stamps[page] = stamp;
}

bool scatter_holds(const struct scatter *scatter, size_t page)
{
    return words_of(scatter, page)[LAST_WORD] == scatter->stamps[page] &&
           words_of(scatter, page)[0] == scatter->stamps[page];
}

bool scatter_start(struct scatter *scatter, spill_arena *arena)
{
    scatter->block = spill_malloc(arena, SCATTER_SIZE);
    for (size_t page = 0; scatter->block && page < SCATTER_PAGES; page++)
        scatter_stamp(scatter, page, (uint32_t)page + 1);
    return scatter->block != NULL;
}

bool scatter_touch(struct scatter *scatter, size_t count, bool writes, uint64_t seed)
{
    while (count-- > 0) {
        size_t page = next_random(&seed) % SCATTER_PAGES;
        /* Half of the writes come first, so that both kinds of fault bring pages in. */
        if (writes && count % 2)
            words_of(scatter, page)[0] = scatter->stamps[page];
        if (!scatter_holds(scatter, page))
            return false;
        if (writes)
            scatter_stamp(scatter, page, (uint32_t)next_random(&seed));
    }
    return true;
}

bool scatter_is_whole(const struct scatter *scatter)
{
    for (size_t page = 0; page < SCATTER_PAGES; page++)
        if (!scatter_holds(scatter, page))
            return false;
    return true;
}

bool machine_can_stage(void)
{
    struct proc_mem file = {0};
    proc_mem_open(&file);
    bool is_open = proc_mem_is_open(&file);
    proc_mem_close(&file);
    return is_open && memory_table_span() == BLOCK_BYTES;
}

size_t staged_frames(spill_arena *arena)
{
    struct pool *pool = arena->vm.pool;
    struct pool_visit visit = pool_enter(pool);
    size_t count = 0;
    for (const struct frame *frame = pool->frames; frame < pool->frames + pool->high_water; frame++)
        count += frame_is_mapped_by_staging(frame);
    pool_leave(pool, visit);
    return count;
}
