#include "os/thread.h"

#include "os/kernel.h"
#include "os/signals.h"

#include <errno.h>
#include <sys/prctl.h>

#define STACK_SIZE (512 * KIB)

THREAD_LOCAL bool thread_in_library;

bool thread_start(pthread_t *thread, void *(*run)(void *), void *argument)
{
    int saved_errno = errno;
    bool was_in_library = thread_in_library;
    thread_in_library = true;
    signal_mask saved = signals_block_async();

    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    int error = pthread_create(thread, &attributes, run, argument);
    if (error == EINVAL) /* the program's thread-local data does not fit in our stack */
        error = pthread_create(thread, NULL, run, argument);
    pthread_attr_destroy(&attributes);

    signals_restore(saved);
    thread_in_library = was_in_library;
    errno = saved_errno;
    return error == 0;
}

void thread_name_self(const char *name)
{
    KERNEL(prctl, PR_SET_NAME, name);
}
