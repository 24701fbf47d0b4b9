/* Blocks whose contents start out elsewhere: clones and mapped files. */
#pragma once

#include "heap/types.h"

/* These give NULL, errno and a message when they fail. */
void *heap_clone_block(struct heap *heap, const void *block);
void *heap_map_file(struct heap *heap, int fd, int64_t offset, size_t length, bool is_writable);

/* Fills a new heap of the same pool and size. 0, or -errno with a message. */
int heap_clone(struct heap *copy, struct heap *heap);
