/* posix_spawn. Its child runs with every signal blocked, so it must meet no paged memory. */
#include "preload/exec.h"
#include "preload/masks.h"
#include "preload/preload.h"
#include "preload/search_path.h"
#include "syscalls/holds.h"

#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>

typedef int spawn_function(pid_t *pid, const char *path, const posix_spawn_file_actions_t *actions,
                           const posix_spawnattr_t *attributes, char **arguments, char **variables);

struct spawning {
    spawn_function *real;
    struct launch launch;
    const posix_spawn_file_actions_t *actions;
    const posix_spawnattr_t *attributes;
    pid_t child;
    int error;
};

static void spawn(void *argument)
{
    enum { ACTION_SIZE = 32 };
    struct spawning *call = argument;
    posix_spawn_file_actions_t actions = {0};
    posix_spawnattr_t attributes = {0};
    if (call->actions)
        actions = *call->actions;
    if (call->attributes)
        attributes = *call->attributes;
    if (masks_pretended() && !(attributes.__flags & POSIX_SPAWN_SETSIGMASK)) {
        pthread_sigmask(SIG_BLOCK, NULL, &attributes.__ss);
        attributes.__flags |= POSIX_SPAWN_SETSIGMASK;
    }
    /* The list is paged if the program has an allocator of its own. */
    struct holds holds;
    holds_begin(&holds);
    hold_pin_regardless(&holds, actions.__actions, (size_t)actions.__used * ACTION_SIZE,
                        ACCESS_READ);
    pid_t child = 0;
    call->error = call->real(&child, call->launch.path, &actions, &attributes,
                             call->launch.arguments, call->launch.variables);
    call->child = child;
    holds_end(&holds);
}

WRAPPER(int, posix_spawn,
        (pid_t * pid, const char *path, const posix_spawn_file_actions_t *actions,
         const posix_spawnattr_t *attributes, char **arguments, char **variables))
{
    struct spawning call = {
        NEXT(posix_spawn), {(char *)path, arguments, variables, NULL}, actions, attributes, 0, 0};
    if (!launch_prepare(&call.launch))
        return ENOMEM;
    launch_run(&call.launch, spawn, &call);
    launch_forget();
    if (!call.error && pid)
        *pid = call.child;
    return call.error;
}

/* The child looks for PATH in our own environment, any string of which may be paged. */
WRAPPER(int, posix_spawnp,
        (pid_t * pid, char *file, const posix_spawn_file_actions_t *actions,
         const posix_spawnattr_t *attributes, char **arguments, char **variables))
{
    char found[PATH_MAX];
    int error = strchr(file, '/') ? 0 : search_path(file, getenv("PATH"), found);
    if (error)
        return -error;
    return wrap_posix_spawn(pid, strchr(file, '/') ? file : found, actions, attributes, arguments,
                            variables);
}
