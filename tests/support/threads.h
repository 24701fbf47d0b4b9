/* Running one function on many threads. */
#pragma once

#include <stddef.h>

typedef void thread_body(void *shared, size_t index);

/* The threads start together, and have ended when it returns. */
void run_threads(size_t count, thread_body *body, void *shared);
