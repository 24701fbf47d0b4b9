/* Data that is touched page by page at random, and verified. Nothing here asserts. */
#pragma once

#include "spill.h"
#include "util/basics.h"

/* Just enough to stage. */
#define SCATTER_RAM (60 * MIB)
#define SCATTER_PAGE (16 * KIB)
#define SCATTER_SIZE (256 * MIB)

enum { SCATTER_PAGES = SCATTER_SIZE / SCATTER_PAGE };

/* Both ends of a page hold its stamp. All zeros is an untouched block. */
struct scatter {
    char *block;
    uint32_t stamps[SCATTER_PAGES];
};

void scatter_stamp(struct scatter *scatter, size_t page, uint32_t stamp);
bool scatter_holds(const struct scatter *scatter, size_t page);
/* Allocates and stamps the block; false if there is no room. */
bool scatter_start(struct scatter *scatter, spill_arena *arena);
/* Verifies pages at random, and gives them new stamps if it `writes`. False if one was wrong. */
bool scatter_touch(struct scatter *scatter, size_t count, bool writes, uint64_t seed);
bool scatter_is_whole(const struct scatter *scatter);

bool machine_can_stage(void);
bool machine_can_open_gaps(void);
size_t staged_frames(spill_arena *arena);
size_t open_tracts(spill_arena *arena);
/* The first page of the block from `page` on that lies in an open gap, or SCATTER_PAGES. */
size_t next_page_in_gap(spill_arena *arena, const struct scatter *scatter, size_t page);
/* The same for a staged page. */
size_t next_staged_page(spill_arena *arena, const struct scatter *scatter, size_t page);
