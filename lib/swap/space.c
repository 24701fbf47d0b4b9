/* Claiming disk space for the own file, and returning it. */
#include "os/kernel.h"
#include "swap/lease.h"
#include "swap/swap.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/statfs.h>

/* Punching holes is slow, and the owner's lock is held meanwhile. */
#define TRIM_STEP (64 * MIB)

static size_t group_bytes(const struct swap *swap)
{
    return GROUP_SLOTS * swap->page_size;
}

size_t swap_cap(const struct swap *swap, int *error)
{
    size_t file_limit = kernel_limit(RLIMIT_FSIZE);
    bool own_cap_binds = swap->max_bytes != 0 && swap->max_bytes <= file_limit;
    *error = own_cap_binds ? -ESWAPMAX : -EFBIG;
    return own_cap_binds ? swap->max_bytes : file_limit;
}

size_t swap_room(const struct swap *swap)
{
    struct statfs status = {0};
    if (!swap->own || KERNEL(fstatfs, swap->own->descriptor.fd, &status) != 0 || !status.f_blocks)
        return SIZE_MAX / 2;
    return status.f_bavail * status.f_bsize + swap->free_slots * swap->page_size;
}

static bool make_table_entries(struct swap *swap, uint32_t first, uint32_t end)
{
    if (end > swap->group_capacity) {
        uint32_t capacity = end + end / 2;
        struct slot_group *groups = tables_allocate(swap->tables, capacity * sizeof *groups);
        if (!groups)
            return false;
        if (swap->groups)
            memcpy(groups, swap->groups, swap->group_count * sizeof *groups);
        tables_free(swap->tables, swap->groups, swap->group_capacity * sizeof *groups);
        swap->groups = groups;
        swap->group_capacity = capacity;
    }
    _Static_assert((int)GROUP_SLOTS == SPARSE_LEAF, "one entry makes a whole group's checksums");
    for (uint32_t group = first; group < end; group++)
        if (!sparse_make(&swap->checksums, swap->own_first_slot + group * GROUP_SLOTS))
            return false;
    return true;
}

/* Gives space to groups [first, end), but not to slots from `cap` on. */
static int claim(struct swap *swap, uint32_t first, uint32_t end, size_t cap)
{
    if (!descriptor_is_intact(&swap->own->descriptor))
        return -EBADF;
    if (!make_table_entries(swap, first, end))
        return -ENOMEM;
    size_t start = first * group_bytes(swap);
    size_t stop = smaller((size_t)end * GROUP_SLOTS, cap) * swap->page_size;
    long error = -EINTR;
    for (int attempt = 0; error == -EINTR && attempt < INTERRUPTIONS; attempt++)
        error = KERNEL(fallocate, swap->own->descriptor.fd, 0, start, stop - start);
    /* Without fallocate, a lack of space shows when a page is written. */
    if (error && (error != -EOPNOTSUPP || swap->reserved > 0))
        return (int)error;

    for (uint32_t index = first; index < end; index++) {
        size_t allowed = cap - (size_t)index * GROUP_SLOTS;
        uint64_t past_cap = allowed < GROUP_SLOTS ? ~UINT64_C(0) << allowed : 0;
        swap_set_group(
            swap, index,
            (struct slot_group){.withheld = past_cap, .unfit = past_cap, .has_space = true});
    }
    swap->group_count = (uint32_t)larger(swap->group_count, end);
    swap->cursor = first;
    return 0;
}

static bool has_space(const struct swap *swap, uint32_t group)
{
    return group < swap->group_count && swap->groups[group].has_space;
}

/* Claims up to `groups` more, at the lowest gap. */
bool swap_grow(struct swap *swap, uint32_t groups)
{
    /* The limit is checked here because passing it would raise SIGXFSZ. */
    int error;
    size_t cap =
        smaller(swap_cap(swap, &error) / swap->page_size, SLOT_LIMIT - swap->own_first_slot);
    uint32_t first = swap->groups_with_space == swap->group_count ? swap->group_count : 0;
    while (has_space(swap, first))
        first++;
    uint32_t end = first;
    while (end - first < groups && !has_space(swap, end) && (size_t)end * GROUP_SLOTS < cap)
        end++;

    for (; end > first; end = first + (end - first) / 2) {
        error = claim(swap, first, end, cap);
        if (!error)
            return true;
    }
    swap->error = error;
    return false;
}

static int claim_until_free(struct swap *swap, size_t slots)
{
    while (swap->free_slots < slots)
        if (!leases_collect(swap) &&
            !swap_grow(swap, (uint32_t)(slots - swap->free_slots - 1) / GROUP_SLOTS + 1))
            return swap->error;
    return 0;
}

/* The free slots that it takes to have `slots` in all that can be written again and again. */
static size_t free_slots_needed(const struct swap *swap, size_t slots)
{
    size_t reusable = swap->own->used;
    for (uint32_t index = 0; swap->lease_serial > 0 && slots > 0 && index < swap->group_count;
         index++)
        reusable -= __builtin_popcountl(swap->groups[index].used & swap->groups[index].withheld);
    return excess(slots, reusable);
}

int swap_reserve(struct swap *swap, size_t slots)
{
    int error = swap_open(swap);
    if (error)
        return error;
    if (slots > swap_cap(swap, &error) / swap->page_size)
        return error;
    size_t needed = free_slots_needed(swap, slots);
    if (slots >= SLOT_LIMIT || needed * swap->page_size > swap_room(swap))
        return -ENOSPC;

    uint32_t before = swap->reserved;
    swap->reserved = (uint32_t)larger(before, slots);
    error = claim_until_free(swap, needed);
    if (error)
        swap->reserved = before;
    return error;
}

int swap_prepare(struct swap *swap, size_t slots)
{
    int error = swap->own ? claim_until_free(swap, slots) : 0;
    if (!error)
        swap->headroom = (uint32_t)slots;
    return error;
}

static bool is_idle(const struct slot_group *group)
{
    return group_free_slots(group) == ~UINT64_C(0);
}

bool swap_trim(struct swap *swap, size_t resident)
{
    if (!swap->own)
        return false;
    leases_collect(swap);
    /*
     * Punching a hole stalls every transfer. So a busy file keeps what it would soon claim again:
     * it grows to twice its data, and that includes the pages that are in RAM for now.
     */
    size_t used = swap->own->used;
    size_t for_runs = swap->is_busy
                          ? used + 2 * resident + smaller(used, SWAP_GROWTH / swap->page_size)
                          : used / 2;
    size_t slack = larger(for_runs, swap->headroom);
    swap->is_busy = false;
    size_t keep = larger(slack, free_slots_needed(swap, swap->reserved));
    size_t spare = smaller(excess(swap->free_slots, keep) / GROUP_SLOTS,
                           larger(TRIM_STEP / group_bytes(swap), 1));
    if (spare == 0)
        return false;

    uint32_t end = swap->group_count;
    while (end > 0 && !is_idle(&swap->groups[end - 1]))
        end--;
    uint32_t first = end;
    while (first > 0 && end - first < spare && is_idle(&swap->groups[first - 1]))
        first--;
    if (first == end || !descriptor_is_intact(&swap->own->descriptor) ||
        KERNEL(fallocate, swap->own->descriptor.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
               first * group_bytes(swap), (end - first) * group_bytes(swap)) != 0)
        return false;
    for (uint32_t index = first; index < end; index++)
        swap_set_group(swap, index, (struct slot_group){0});
    return true;
}
