/* posix_spawn. Its child runs with every signal blocked, so it must meet no paged memory. */
#include "preload/exec.h"
#include "preload/malloc.h"
#include "preload/preload.h"
#include "preload/search_path.h"

#include <spawn.h>
#include <stdlib.h>
#include <string.h>

typedef int spawn_function(pid_t *pid, char *path, const posix_spawn_file_actions_t *actions,
                           const posix_spawnattr_t *attributes, char **arguments, char **variables);

static int spawn(spawn_function *real, pid_t *pid, struct launch launch,
                 const posix_spawn_file_actions_t *actions, const posix_spawnattr_t *attributes)
{
    posix_spawn_file_actions_t actions_copy;
    posix_spawnattr_t attributes_copy;
    if (actions)
        actions = memcpy(&actions_copy, actions, sizeof *actions);
    if (attributes)
        attributes = memcpy(&attributes_copy, attributes, sizeof *attributes);
    if (!launch_prepare(&launch))
        return ENOMEM;

    pid_t child;
    int error = real(&child, launch.path, actions, attributes, launch.arguments, launch.variables);
    launch_forget();
    if (!error && pid)
        *pid = child;
    return error;
}

WRAPPER(int, posix_spawn,
        (pid_t * pid, char *path, const posix_spawn_file_actions_t *actions,
         const posix_spawnattr_t *attributes, char **arguments, char **variables))
{
    return spawn(NEXT(posix_spawn), pid, (struct launch){path, arguments, variables}, actions,
                 attributes);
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

#define ACTION_WRAPPER(name)                                                                       \
    WRAPPER(int, posix_spawn_file_actions_##name, (void *actions, long a, long b, long c, long d)) \
    {                                                                                              \
        malloc_wants_ordinary++;                                                                   \
        int error = NEXT(posix_spawn_file_actions_##name)(actions, a, b, c, d);                    \
        malloc_wants_ordinary--;                                                                   \
        return error;                                                                              \
    }

ACTION_WRAPPER(addopen)
ACTION_WRAPPER(addclose)
ACTION_WRAPPER(adddup2)
ACTION_WRAPPER(addchdir_np)
ACTION_WRAPPER(addfchdir_np)
ACTION_WRAPPER(addclosefrom_np)
ACTION_WRAPPER(addtcsetpgrp_np)
