/* Reading pages before they are touched. Needs the lock. */
#pragma once

#include "vm/types.h"

/* Queues reads for the pages of the range that are on disk. False if frames ran short. */
bool read_ahead(struct arena *arena, size_t first, size_t count);
bool read_ahead_is_running(const struct pool *pool);

/* The reader thread's work. It returns when the pool is stopping. */
void reader_run(struct pool *pool);
