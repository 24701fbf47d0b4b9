/* The malloc family. */
#pragma once

#include "util/basics.h"

void malloc_start(void);

/*
 * While this is above zero, all that libc allocates on this thread is ordinary memory, because
 * libc will touch it with signals blocked.
 */
extern THREAD_LOCAL unsigned malloc_wants_ordinary;

/* glibc's own allocator. NOLINTBEGIN(bugprone-reserved-identifier) */
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *block);
/* NOLINTEND(bugprone-reserved-identifier) */
