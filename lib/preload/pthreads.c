#include "preload/pthreads.h"

#include "heap/heap.h"
#include "os/memory.h"
#include "preload/exec.h"
#include "preload/malloc.h"
#include "preload/masks.h"
#include "preload/preload.h"
#include "preload/regions.h"
#include "preload/stacks.h"
#include "syscalls/holds.h"
#include "vm/workers.h"

#include <string.h>
#include <threads.h>

#define BORROWED_STACK (128 * KIB)

static pthread_key_t exit_key;
static long thread_count;

static void thread_begin(signal_mask pretended)
{
    stacks_thread_begin();
    masks_pretend(pretended);
    masks_open_paging();
    pthread_setspecific(exit_key, &exit_key);
}

static void thread_end(void *value UNUSED)
{
    holds_abandon();
    launch_forget();
    stacks_thread_end();
    /* A process ends with its last thread, and ours must not keep it alive. */
    if (__atomic_sub_fetch(&thread_count, 1, __ATOMIC_RELAXED) == 0)
        workers_stop(preload.pool);
}

static void be_the_only_thread(void)
{
    thread_count = 1;
}

void threads_start(void)
{
    pthread_key_create(&exit_key, thread_end);
    pthread_atfork(NULL, NULL, be_the_only_thread);
    be_the_only_thread();
    thread_begin(masks_pretended());
}

struct birth {
    void *(*run)(void *);
    void *argument;
    signal_mask pretended;
};

static void *thread_main(void *argument)
{
    struct birth birth = *(struct birth *)argument;
    __libc_free(argument);
    thread_begin(birth.pretended);
    return birth.run(birth.argument);
}

EXPORTED int wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                                 void *(*run)(void *), void *argument) __asm__("pthread_create");

struct creation {
    pthread_t *thread;
    const pthread_attr_t *attributes;
    void *(*run)(void *);
    void *argument;
    int error;
};

static void create(void *argument)
{
    struct creation *call = argument;
    malloc_wants_ordinary++;
    call->error = NEXT(pthread_create)(call->thread, call->attributes, call->run, call->argument);
    malloc_wants_ordinary--;
}

/*
 * A thread starts with every signal blocked, and one whose stack is in the heap would be killed
 * by the trap of its first system call. If its creator runs on such a stack too, then the creator's
 * blocking is trapped, and leaves the paging signals open for both.
 */
static void create_on_heap_stack(struct creation *call, void *stack, size_t size)
{
    char *borrowed = heap_allocate(preload.heap, BORROWED_STACK);
    call->error = EAGAIN;
    if (borrowed && make_ordinary(borrowed, BORROWED_STACK) == 0 && make_ordinary(stack, size) == 0)
        call_on_stack(call, create, borrowed + BORROWED_STACK);
    if (borrowed)
        heap_free(preload.heap, borrowed);
}

int wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                        void *argument)
{
    struct creation call = {thread, attributes, run, argument, 0};
    if (!preload_start()) {
        create(&call);
        return call.error;
    }
    struct birth *birth = __libc_malloc(sizeof *birth);
    if (!birth)
        return EAGAIN;
    *birth = (struct birth){run, argument, masks_pretended()};
    call.run = thread_main;
    call.argument = birth;

    /* libc reads the attributes with signals blocked. */
    pthread_attr_t copy;
    void *stack = NULL;
    size_t size = 0;
    if (attributes) {
        call.attributes = memcpy(&copy, attributes, sizeof copy);
        pthread_attr_getstack(&copy, &stack, &size);
    }
    __atomic_add_fetch(&thread_count, 1, __ATOMIC_RELAXED);
    if (is_paged_address(stack))
        create_on_heap_stack(&call, stack, size);
    else
        create(&call);
    if (call.error) {
        __atomic_sub_fetch(&thread_count, 1, __ATOMIC_RELAXED);
        __libc_free(birth);
    }
    return call.error;
}

/* An int comes back in the same register as a pointer, which is how libc passes it too. */
WRAPPER(int, thrd_create, (thrd_t * thread, void *(*run)(void *), void *argument))
{
    int error = wrap_pthread_create(thread, NULL, run, argument);
    if (error == 0)
        return thrd_success;
    return error == ENOMEM ? thrd_nomem : thrd_error;
}
