/* Files and slot allocation. */
#include "swap/swap.h"

#include "os/kernel.h"
#include "os/message.h"
#include "swap/lease.h"

#include <errno.h>

#define LARGEST_GROWTH (256 * MIB)
#define LARGEST_BAD_STRETCH (64 * MIB)

/* How far to look for a long run before making the file larger. */
enum { SEARCH_GROUPS = 256 };

int swap_init(struct swap *swap, struct tables *tables, const struct swap_options *options)
{
    swap->tables = tables;
    swap->page_size = options->page_size;
    swap->max_bytes = options->max_bytes;
    swap->wants_direct = options->direct;
    swap->own_first_slot = FIRST_SLOT;
    if (!sparse_init(&swap->checksums, tables, SLOT_LIMIT))
        return fail(ENOMEM, "no address space for the swap tables; raise ulimit -v");
    return swap_folder_choose(options->folder, swap->folder);
}

void swap_close_file(struct swap *swap, struct swap_file *file)
{
    list_remove(&swap->files, &file->link);
    descriptor_close(&file->descriptor);
    tables_free(swap->tables, file, sizeof *file);
}

void swap_destroy(struct swap *swap)
{
    list_for_each (file, &swap->files, struct swap_file, link)
        swap_close_file(swap, file);
}

int swap_open(struct swap *swap)
{
    if (swap->own)
        return 0;
    struct swap_file *file = tables_allocate(swap->tables, sizeof *file);
    if (!file)
        return -ENOMEM;
    file->first_slot = swap->own_first_slot;
    file->direct = swap->wants_direct;
    int error = swap_folder_create(swap->folder, &file->descriptor, &file->direct);
    if (error) {
        tables_free(swap->tables, file, sizeof *file);
        return error;
    }
    list_append(&swap->files, &file->link);
    swap->own = file;
    return 0;
}

struct swap_file *swap_file_of(const struct swap *swap, uint32_t slot)
{
    struct link *link = swap->files.last;
    while (CONTAINER_OF(link, struct swap_file, link)->first_slot > slot)
        link = link->previous;
    return CONTAINER_OF(link, struct swap_file, link);
}

void swap_set_group(struct swap *swap, uint32_t index, struct slot_group value)
{
    struct slot_group *group = &swap->groups[index];
    swap->free_slots += __builtin_popcountl(group_free_slots(&value)) -
                        __builtin_popcountl(group_free_slots(group));
    swap->groups_with_space += value.has_space - group->has_space;
    *group = value;
}

struct run {
    uint32_t start, length; /* in slots of the own file */
};

static bool is_free(const struct swap *swap, uint32_t position)
{
    return position / GROUP_SLOTS < swap->group_count &&
           group_free_slots(&swap->groups[position / GROUP_SLOTS]) >> position % GROUP_SLOTS & 1;
}

/* The first run of `wanted` slots in `groups` groups from the cursor on, else the longest. */
static struct run find_run(const struct swap *swap, uint32_t wanted, uint32_t groups)
{
    struct run best = {0};
    for (uint32_t step = 0; step < smaller(groups, swap->group_count); step++) {
        uint32_t index = (swap->cursor + step) % swap->group_count;
        uint64_t free = group_free_slots(&swap->groups[index]);
        for (uint64_t starts = free & ~(free << 1); starts; starts &= starts - 1) {
            struct run run = {index * GROUP_SLOTS + (uint32_t)__builtin_ctzl(starts), 1};
            while (run.length < wanted && is_free(swap, run.start + run.length))
                run.length++;
            if (run.length == wanted)
                return run;
            if (run.length > best.length)
                best = run;
        }
    }
    return best;
}

static bool pardon_bad_slots(struct swap *swap)
{
    if (swap->bad_slots == 0)
        return false;
    for (uint32_t index = 0; index < swap->group_count; index++)
        swap->groups[index].bad = 0;
    swap->bad_slots = 0;
    leases_apply(swap);
    return true;
}

/* A claim waits for all the writes under way, so a file that is filling up takes large steps. */
static uint32_t groups_to_add(const struct swap *swap)
{
    size_t used = swap->own->used;
    size_t bytes = swap->free_slots < used / 8 ? used / 2 * swap->page_size : 0;
    bytes = clamp(bytes, SWAP_GROWTH, LARGEST_GROWTH);
    return (uint32_t)clamp(bytes / (GROUP_SLOTS * swap->page_size), 1, swap->groups_with_space + 4);
}

/* Long runs are worth a file of up to about twice the size of its contents. */
static struct run choose_run(struct swap *swap, uint32_t wanted)
{
    struct run run = find_run(swap, wanted, SEARCH_GROUPS);
    if (run.length * 2 >= wanted)
        return run;

    bool is_dense = swap->free_slots <= swap->own->used;
    if (is_dense && !leases_collect(swap))
        swap_grow(swap, groups_to_add(swap));
    return find_run(swap, wanted, is_dense || run.length == 0 ? UINT32_MAX : SEARCH_GROUPS);
}

uint32_t swap_allocate(struct swap *swap, uint32_t wanted, uint32_t *first)
{
    int error = swap_open(swap);
    if (!error && !descriptor_is_intact(&swap->own->descriptor))
        error = -EBADF;
    if (error) {
        swap->error = error;
        return 0;
    }
    /* When so many fail, the slots are not to blame, and avoiding them would fill the disk. */
    if (swap->bad_slots > larger(LARGEST_BAD_STRETCH / swap->page_size, swap->own->used))
        pardon_bad_slots(swap);
    struct run run = choose_run(swap, wanted);
    if (run.length == 0 && (swap_grow(swap, 1) || pardon_bad_slots(swap)))
        run = find_run(swap, wanted, UINT32_MAX);

    for (uint32_t position = run.start; position < run.start + run.length; position++) {
        swap->cursor = position / GROUP_SLOTS;
        swap->groups[swap->cursor].used |= UINT64_C(1) << position % GROUP_SLOTS;
    }
    swap->free_slots -= run.length;
    swap->headroom = (uint32_t)excess(swap->headroom, run.length);
    swap->own->used += run.length;
    swap->used += run.length;
    swap->is_busy = true;
    *first = swap->own_first_slot + run.start;
    return run.length;
}

static void release(struct swap *swap, uint32_t slot, bool is_bad)
{
    struct swap_file *file = swap_file_of(swap, slot);
    swap->used--;
    file->used--;
    if (file != swap->own) {
        if (file->used == 0)
            swap_close_file(swap, file);
        return;
    }
    uint32_t position = slot - file->first_slot;
    uint64_t bit = UINT64_C(1) << position % GROUP_SLOTS;
    struct slot_group *group = &swap->groups[position / GROUP_SLOTS];
    group->used &= ~bit;
    if (is_bad) {
        group->withheld |= bit;
        group->bad |= bit;
        swap->bad_slots++;
    }
    swap->free_slots += !(group->withheld & bit);
}

void swap_release(struct swap *swap, uint32_t slot)
{
    release(swap, slot, false);
}

void swap_condemn(struct swap *swap, uint32_t slot)
{
    release(swap, slot, true);
}

bool swap_can_reuse(const struct swap *swap, uint32_t slot)
{
    uint32_t position = slot - swap->own_first_slot;
    return slot >= swap->own_first_slot &&
           !(swap->groups[position / GROUP_SLOTS].withheld >> position % GROUP_SLOTS & 1);
}

int swap_explain(const struct swap *swap, int error)
{
    const char *folder = swap->folder;
    switch (error < 0 ? -error : error) {
    case ESWAPMAX:
        return fail(ENOSPC, "swap has reached its cap of %s; raise swap-max or ram",
                    SIZE_TEXT(swap->max_bytes));
    case ENOSPC:
        return fail(error, "the disk that holds %s is full; free some space or change swap-dir",
                    folder);
    case EDQUOT:
        return fail(error, "the disk quota for %s is used up; free some space or change swap-dir",
                    folder);
    case EFBIG:
        return fail(error, "the swap file has reached the file size limit; raise ulimit -f");
    case EBADF:
        return fail(error, "the program closed or replaced the swap file's descriptor; "
                           "it must leave open the descriptors that it did not open");
    case EBADMSG:
        return fail(EIO, "the swap file in %s returned data with a wrong checksum; check the disk",
                    folder);
    case ENOMEM:
        return fail(error, "the kernel refused memory for swapping; raise ulimit -v or lower ram");
    case EMFILE:
        return fail(error, "no descriptor is left for the swap file; raise ulimit -n");
    case EOPNOTSUPP:
        return fail(error, "the file system of %s cannot reserve space; change swap-dir", folder);
    default:
        if (!folder[0])
            return fail(error,
                        "found no writable folder on a disk to swap to; name one with swap-dir");
        return fail(error, "cannot use the swap file in %s (%s); check the disk or change swap-dir",
                    folder, text_of_errno(error));
    }
}
