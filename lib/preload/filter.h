/* The seccomp filter that traps system calls whose pointers lead into paged memory. */
#pragma once

#include <signal.h>
#include <stdbool.h>

/* Installs it, unless an ancestor's is still in force. SIGSYS must be handled. 0 or -errno. */
int filter_install(void);

/* False for a SIGSYS that is the program's own business. */
bool filter_has_trapped(const siginfo_t *info);
