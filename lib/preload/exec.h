/* Starting programs. The kernel follows argv and envp, so they are copied out of paged memory. */
#pragma once

#include "os/arch.h"

struct launch {
    char *path;
    char **arguments, **variables;
};

/*
 * Replaces the fields with copies, the hidden variables put back. They last until this thread's
 * next launch, because a child of vfork that succeeds never returns to free them.
 */
bool launch_prepare(struct launch *launch);
void launch_forget(void);

/* execve or execveat. */
long exec_call(long number, const long arguments[SYSCALL_ARGUMENTS]);
