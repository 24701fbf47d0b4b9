/* An index of words: binary trees and linked lists, joined by ordinary pointers. */
#pragma once

#include <spill.h>

struct place {
    struct place *next;
    uint32_t file, line;
};

struct word {
    struct word *left, *right;
    struct place *first, *last;
    uint64_t hash;
    char text[];
};

/* With a NULL arena, the index lives in memory from plain malloc. */
void index_build(spill_arena *arena, char *folder);

size_t index_bytes(void);
uint32_t index_file_count(void);
const char *index_path(uint32_t file);
const struct word *index_find(const char *text);
void index_for_each(void (*visit)(const struct word *word));
