#include "preload/stacks.h"

#include "os/memory.h"
#include "preload/preload.h"
#include "preload/regions.h"

/*
 * Our stack is a ring of segments, and the kernel knows one at a time. It moves on while a handler
 * runs elsewhere, so that a new signal cannot overwrite that handler's frame; a handler that jumps
 * out merely leaves its segment to be used again later.
 */
#define SEGMENT (256 * KIB)
enum { SEGMENTS = 4, STACK_ALIGNMENT = 16, KERNEL_MINIMUM = 2048, AUTO_DISARM = INT32_MIN };

static THREAD_LOCAL char *ring;
static THREAD_LOCAL stack_t programs;

ARCH_DEFINE_CALL_ON_STACK(call_on_stack);

static bool is_on(const void *start, size_t size, uintptr_t stack_pointer)
{
    return start && stack_pointer - (uintptr_t)start - 1 < size;
}

static bool is_on_ring(uintptr_t stack_pointer)
{
    return is_on(ring, SEGMENTS * SEGMENT, stack_pointer);
}

static void use_segment(size_t index)
{
    KERNEL(sigaltstack, (&(stack_t){ring + index % SEGMENTS * SEGMENT, 0, SEGMENT}), NULL);
}

void stacks_thread_begin(void)
{
    char *memory = ring ? NULL : memory_allocate(kernel_page_size() + SEGMENTS * SEGMENT);
    if (!memory)
        return;
    KERNEL(mprotect, memory, kernel_page_size(), PROT_NONE);
    ring = memory + kernel_page_size();
    use_segment(SEGMENTS - 1);
}

void stacks_thread_end(void)
{
    if (!ring || KERNEL(sigaltstack, &(stack_t){.ss_flags = SS_DISABLE}, NULL) != 0)
        return;
    memory_unmap(ring - kernel_page_size(), kernel_page_size() + SEGMENTS * SEGMENT);
    ring = NULL;
}

long stacks_set_alternate(const stack_t *stack, stack_t *old)
{
    bool is_in_use = is_on(programs.ss_sp, programs.ss_size, (uintptr_t)__builtin_frame_address(0));
    stack_t before = programs;
    before.ss_flags |= !programs.ss_sp ? SS_DISABLE : is_in_use * SS_ONSTACK;
    if (stack) {
        int mode = stack->ss_flags & ~AUTO_DISARM;
        if (is_in_use)
            return -EPERM;
        if (mode != 0 && mode != SS_DISABLE && mode != SS_ONSTACK)
            return -EINVAL;
        if (mode != SS_DISABLE &&
            (stack->ss_size < KERNEL_MINIMUM || make_ordinary(stack->ss_sp, stack->ss_size) != 0))
            return -ENOMEM;
        stacks_thread_begin();
        programs = mode == SS_DISABLE
                       ? (stack_t){0}
                       : (stack_t){stack->ss_sp, stack->ss_flags & AUTO_DISARM, stack->ss_size};
    }
    if (old)
        *old = before;
    return 0;
}

WRAPPER(int, sigaltstack, (const stack_t *stack, stack_t *old))
{
    return preload_start() ? (int)with_errno(stacks_set_alternate(stack, old))
                           : NEXT(sigaltstack)(stack, old);
}

void *stacks_place_for(const ucontext_t *context, bool wants_alternate, bool avoids_paged)
{
    uintptr_t interrupted = arch_stack_pointer(context);
    if (!is_on_ring((uintptr_t)__builtin_frame_address(0)) || is_on_ring(interrupted))
        return NULL;
    uintptr_t top = interrupted - ARCH_RED_ZONE;
    if (!is_on(programs.ss_sp, programs.ss_size, interrupted)) {
        if (wants_alternate && programs.ss_sp)
            top = (uintptr_t)programs.ss_sp + programs.ss_size;
        else if (avoids_paged && is_paged_address((void *)interrupted))
            return NULL;
    }
    return (void *)align_down(top, STACK_ALIGNMENT);
}

struct errand {
    void (*run)(void *);
    void *argument;
    size_t segment;
};

/* The kernel refuses to change the signal stack from on it, so this happens after the switch. */
static void run_errand(void *argument)
{
    const struct errand *errand = argument;
    use_segment(errand->segment + 1);
    errand->run(errand->argument);
    use_segment(errand->segment);
}

void stacks_run_at(void *top, void (*run)(void *), void *argument)
{
    struct errand errand = {run, argument,
                            (size_t)((char *)__builtin_frame_address(0) - ring) / SEGMENT};
    call_on_stack(&errand, run_errand, top);
}
