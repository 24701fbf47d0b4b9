#include "experiments/experiments.h"

spill_arena *lab_open(const struct lab *lab, const char *policy, size_t frames, uint64_t flags,
                      const char *tunables)
{
    spill_config config = SPILL_CONFIG_INIT;
    config.policy = policy;
    config.frames = frames;
    config.page_size = EXPERIMENT_PAGE;
    config.swap_dir = lab->swap_dir;
    config.flags = flags | SPILL_NO_READ_AHEAD | SPILL_QUIET;
    config.tunables = tunables;
    config.seed = 1;
    return must_open(&config);
}

struct block block_allocate(spill_arena *arena, size_t pages)
{
    char *bytes = spill_calloc(arena, pages, EXPERIMENT_PAGE);
    if (!bytes)
        give_up("%s", spill_last_error());
    return (struct block){arena, bytes, must_allocate(pages, sizeof(uint64_t))};
}

void block_touch(struct block *block, size_t page, bool is_write)
{
    uint64_t *count = (uint64_t *)(block->bytes + page * EXPERIMENT_PAGE);
    uint64_t seen = is_write ? __atomic_fetch_add(count, 1, __ATOMIC_RELAXED) : PEEK(*count);
    if (seen != block->model[page])
        give_up("wrong data in page %zu", page);
    block->model[page] += is_write;
}

void block_free(struct block *block)
{
    spill_free(block->arena, block->bytes);
    free(block->model);
}
