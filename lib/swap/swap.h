/*
 * Slots: page-sized places on disk. The owner serialises every call here; transfers run outside.
 *
 * A process writes only to its own file. After fork it also reads its ancestors' files, and each
 * file holds its own range of slot numbers.
 */
#pragma once

#include "os/sparse.h"
#include "swap/folder.h"

/* Slots are numbered from FIRST_SLOT up to, but not including, SLOT_LIMIT. */
#define FIRST_SLOT UINT32_C(64)
#define SLOT_LIMIT (UINT32_C(1) << 31)

/* Disk space is claimed and returned a group at a time. */
enum { GROUP_SLOTS = 64 };
/* The step by which a large file grows, unless it is filling up. */
#define SWAP_GROWTH (16 * MIB)

struct slot_group {
    uint64_t used;
    uint64_t withheld; /* not to be handed out: a child may read it, or it is bad or past the cap */
    uint64_t unfit;    /* the part of `withheld` that is so for good */
    uint64_t bad;      /* the part that failed a write */
    bool has_space;    /* claimed from the file system */
};

struct swap_file {
    struct descriptor descriptor;
    uint32_t first_slot;
    uint32_t used;
    bool direct;
    struct link link;
};

struct swap_options {
    const char *folder;
    size_t page_size;
    size_t max_bytes; /* 0 for no cap */
    bool direct;
};

struct swap {
    struct tables *tables;
    size_t page_size, max_bytes;
    bool wants_direct;
    struct sparse checksums; /* by slot */

    struct list files;     /* oldest first */
    struct swap_file *own; /* NULL until needed */
    uint32_t own_first_slot;
    struct slot_group *groups; /* of the own file */
    uint32_t group_count, group_capacity, groups_with_space;
    uint32_t cursor;     /* the group where the search for free slots resumes */
    uint32_t free_slots; /* in groups with space */
    uint32_t used;       /* in every file */
    uint32_t reserved;   /* slots of space that are never returned */
    uint32_t headroom;   /* free slots that are about to be used, and are not returned either */
    uint32_t bad_slots;
    bool is_busy; /* slots were taken or read since the last trim */

    struct list leases;
    struct descriptor child_view; /* during fork */
    uint64_t lease_serial;

    int error; /* why the last attempt to get space failed */
    char folder[PATH_MAX];
};

int swap_init(struct swap *swap, struct tables *tables, const struct swap_options *options);
void swap_destroy(struct swap *swap);
/* Makes the own file if there is none yet. 0, or -errno for swap_explain(). */
int swap_open(struct swap *swap);

/* Takes up to `wanted` adjacent slots and returns how many; for 0, swap->error says why. */
uint32_t swap_allocate(struct swap *swap, uint32_t wanted, uint32_t *first);
void swap_release(struct swap *swap, uint32_t slot);
/* Releases a slot that could not be written, and avoids it for as long as there are others. */
void swap_condemn(struct swap *swap, uint32_t slot);
/* Whether releasing the slot would make it free: it is ours, and no child may read it. */
bool swap_can_reuse(const struct swap *swap, uint32_t slot);
struct swap_file *swap_file_of(const struct swap *swap, uint32_t slot);

/* Claims disk space for `slots` in all, and keeps it. 0 or -errno. */
int swap_reserve(struct swap *swap, size_t slots);
/* Claims disk space until `slots` are free, for writes that are likely soon. 0 or -errno. */
int swap_prepare(struct swap *swap, size_t slots);
/* Returns some unused space, given how many pages are in RAM; true if there may be more. */
bool swap_trim(struct swap *swap, size_t resident);
/* The most that max_bytes and RLIMIT_FSIZE allow, in bytes; `*error` says which of them binds. */
size_t swap_cap(const struct swap *swap, int *error);
/* Bytes that the disk could still take. */
size_t swap_room(const struct swap *swap);

/* Records the cause and the cure of an error from this layer, and returns -error. */
int swap_explain(const struct swap *swap, int error);

/* The error for having reached max_bytes. */
#define ESWAPMAX ENOBUFS

/* For the files of this folder. */
enum { INTERRUPTIONS = 1000 }; /* of one call, before it counts as failed */

static inline uint64_t group_free_slots(const struct slot_group *group)
{
    return group->has_space ? ~(group->used | group->withheld) : 0;
}
void swap_set_group(struct swap *swap, uint32_t index, struct slot_group value);
bool swap_grow(struct swap *swap, uint32_t groups);
void swap_close_file(struct swap *swap, struct swap_file *file);
