/* Any system call, made so that it does not fail because a page is cold. */
#pragma once

#include "os/arch.h"

long paged_call(long number, const long arguments[SYSCALL_ARGUMENTS], bool is_cancellable);
