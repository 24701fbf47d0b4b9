/* The public calls that hand out memory. */
#include "heap/heap.h"
#include "heap/sharing.h"
#include "instance.h"
#include "os/message.h"

#include <errno.h>

void *spill_malloc(spill_arena *arena, size_t size)
{
    return heap_allocate(&arena->heap, size);
}

void *spill_calloc(spill_arena *arena, size_t count, size_t size)
{
    return heap_allocate_zeroed(&arena->heap, count, size);
}

void *spill_realloc(spill_arena *arena, void *block, size_t size)
{
    if (!block)
        return heap_allocate(&arena->heap, size);
    if (size > 0)
        return heap_reallocate(&arena->heap, block, size);
    heap_free(&arena->heap, block);
    return NULL;
}

void *spill_aligned_alloc(spill_arena *arena, size_t alignment, size_t size)
{
    return heap_allocate_aligned(&arena->heap, alignment, size);
}

void spill_free(spill_arena *arena, void *block)
{
    if (block)
        heap_free(&arena->heap, block);
}

size_t spill_usable_size(spill_arena *arena, const void *block)
{
    return block ? heap_usable_size(&arena->heap, block) : 0;
}

void spill_trim(spill_arena *arena)
{
    heap_trim(&arena->heap);
}

void *spill_clone(spill_arena *arena, const void *block)
{
    if (block)
        return heap_clone_block(&arena->heap, block);
    errno = -fail(EINVAL, "there is no block to clone");
    return NULL;
}

void *spill_map_file(spill_arena *arena, int fd, int64_t offset, size_t length,
                     enum spill_map_mode mode)
{
    if (mode == SPILL_MAP_READ_ONLY || mode == SPILL_MAP_PRIVATE)
        return heap_map_file(&arena->heap, fd, offset, length, mode == SPILL_MAP_PRIVATE);
    errno = -fail(EINVAL, "the mode must be SPILL_MAP_READ_ONLY or SPILL_MAP_PRIVATE");
    return NULL;
}
