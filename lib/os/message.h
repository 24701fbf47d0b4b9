/* Telling the user. All of it is safe in a signal handler; formats are text_format()'s. */
#pragma once

#include "util/text.h"

enum { MESSAGE_MAX = 400 };

/* Records the calling thread's last error, and returns -error. */
int fail(int error, const char *format, ...) PRINTF_LIKE(2, 3);
const char *last_failure(void);

/* Prints "spill: ..." as one line on standard error. */
void say(const char *format, ...) PRINTF_LIKE(1, 2);

/* Says it, then aborts. */
_Noreturn void die(const char *format, ...) PRINTF_LIKE(1, 2);
