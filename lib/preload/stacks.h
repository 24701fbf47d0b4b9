/*
 * Stacks. Every thread gets a signal stack of ours, since the program's may be too small for the
 * pager and its own stack may be paged out. The program's handlers are then moved to where the
 * kernel would have run them.
 */
#pragma once

#include "os/signals.h"

void stacks_thread_begin(void);
void stacks_thread_end(void);

/* sigaltstack. 0 or -errno. */
long stacks_set_alternate(const stack_t *stack, stack_t *old);

/* The top of the stack on which a handler belongs; NULL to stay on this one. */
void *stacks_place_for(const ucontext_t *context, bool wants_alternate, bool avoids_paged);
/* Runs on that stack, leaving the frames on ours intact. All signals must be blocked throughout. */
void stacks_run_at(void *top, void (*run)(void *), void *argument);

void call_on_stack(void *argument, void (*run)(void *), void *top);
