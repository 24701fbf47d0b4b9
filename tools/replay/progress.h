/* A status line on standard error, shown only on a terminal and only once work takes a while. */
#pragma once

#include "cli.h"

PRINTF_LIKE(1, 2) void progress_set_task(const char *format, ...);
/* `fraction` is negative if the end is unknown. */
void progress_update(uint64_t references, double fraction);
/* Makes way for other output. */
void progress_clear(void);
