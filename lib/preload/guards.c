/* Where seccomp is refused, these pin the arguments of libc's common calls. Else they do nothing.
 */
#include "preload/preload.h"
#include "preload/regions.h"
#include "syscalls/pointers.h"

#include <stdio.h>
#include <string.h>

typedef long any_function(long, long, long, long, long, long);

static NOINLINE long call_guarded(any_function *function, const struct pointer *pointers, long *a)
{
    struct holds holds;
    holds_begin(&holds);
    pointers_hold(&holds, pointers, a);
    long result = function(a[0], a[1], a[2], a[3], a[4], a[5]);
    holds_end(&holds);
    return result;
}

#define GUARDED(name, ...)                                                   \
    WRAPPER(long, name, (long a, long b, long c, long d, long e, long f))    \
    {                                                                        \
        static const struct pointer pointers[MOST_POINTERS] = {__VA_ARGS__}; \
        any_function *function = NEXT(name);                                 \
        if (LIKELY(!preload.needs_wrappers))                                 \
            return function(a, b, c, d, e, f);                               \
        return call_guarded(function, pointers, (long[]){a, b, c, d, e, f}); \
    }

/* All are pinned in place: a lock or a stream would not work from a copy. */
#define WORD(at) UP_TO(at, 64)
#define SMALL(at) UP_TO(at, 512)
#define ARRAY(at, count_at, unit)                \
    {                                            \
        POINTER_GUESS_OUT, at, count_at, unit, 0 \
    }

GUARDED(open, TEXT(0))
GUARDED(open64, TEXT(0))
GUARDED(__open_2, TEXT(0))
GUARDED(__open64_2, TEXT(0))
GUARDED(creat, TEXT(0))
GUARDED(creat64, TEXT(0))
GUARDED(fopen, TEXT(0))
GUARDED(fopen64, TEXT(0))
GUARDED(freopen, TEXT(0))
GUARDED(freopen64, TEXT(0))
GUARDED(opendir, TEXT(0))
GUARDED(access, TEXT(0))
GUARDED(euidaccess, TEXT(0))
GUARDED(eaccess, TEXT(0))
GUARDED(chdir, TEXT(0))
GUARDED(chroot, TEXT(0))
GUARDED(mkdir, TEXT(0))
GUARDED(mkfifo, TEXT(0))
GUARDED(mknod, TEXT(0))
GUARDED(rmdir, TEXT(0))
GUARDED(unlink, TEXT(0))
GUARDED(remove, TEXT(0))
GUARDED(chmod, TEXT(0))
GUARDED(chown, TEXT(0))
GUARDED(lchown, TEXT(0))
GUARDED(truncate, TEXT(0))
GUARDED(truncate64, TEXT(0))
GUARDED(pathconf, TEXT(0))
GUARDED(memfd_create, TEXT(0))
GUARDED(openat, TEXT(1))
GUARDED(openat64, TEXT(1))
GUARDED(__openat_2, TEXT(1))
GUARDED(__openat64_2, TEXT(1))
GUARDED(faccessat, TEXT(1))
GUARDED(mkdirat, TEXT(1))
GUARDED(unlinkat, TEXT(1))
GUARDED(fchmodat, TEXT(1))
GUARDED(fchownat, TEXT(1))
GUARDED(inotify_add_watch, TEXT(1))
GUARDED(link, TEXT(0), TEXT(1))
GUARDED(symlink, TEXT(0), TEXT(1))
GUARDED(rename, TEXT(0), TEXT(1))
GUARDED(linkat, TEXT(1), TEXT(3))
GUARDED(renameat, TEXT(1), TEXT(3))
GUARDED(renameat2, TEXT(1), TEXT(3))
GUARDED(symlinkat, TEXT(0), TEXT(2))
GUARDED(stat, TEXT(0), SMALL(1))
GUARDED(stat64, TEXT(0), SMALL(1))
GUARDED(lstat, TEXT(0), SMALL(1))
GUARDED(lstat64, TEXT(0), SMALL(1))
GUARDED(statfs, TEXT(0), SMALL(1))
GUARDED(statfs64, TEXT(0), SMALL(1))
GUARDED(statvfs, TEXT(0), SMALL(1))
GUARDED(statvfs64, TEXT(0), SMALL(1))
GUARDED(utime, TEXT(0), SMALL(1))
GUARDED(utimes, TEXT(0), SMALL(1))
GUARDED(fstat, SMALL(1))
GUARDED(fstat64, SMALL(1))
GUARDED(fstatfs, SMALL(1))
GUARDED(fstatfs64, SMALL(1))
GUARDED(futimens, SMALL(1))
GUARDED(getrusage, SMALL(1))
GUARDED(clock_gettime, SMALL(1))
GUARDED(getrlimit, SMALL(1))
GUARDED(setrlimit, SMALL(1))
GUARDED(waitpid, SMALL(1))
GUARDED(fstatat, TEXT(1), SMALL(2))
GUARDED(fstatat64, TEXT(1), SMALL(2))
GUARDED(utimensat, TEXT(1), SMALL(2))
GUARDED(statx, TEXT(1), SMALL(4))
GUARDED(readlink, TEXT(0), UP_TO(1, PATH_MAX))
GUARDED(realpath, TEXT(0), UP_TO(1, PATH_MAX))
GUARDED(readlinkat, TEXT(1), UP_TO(2, PATH_MAX))
GUARDED(getcwd, UP_TO(0, PATH_MAX))
GUARDED(mkstemp, UP_TO(0, PATH_MAX))
GUARDED(mkstemp64, UP_TO(0, PATH_MAX))
GUARDED(mkostemp, UP_TO(0, PATH_MAX))
GUARDED(mkdtemp, UP_TO(0, PATH_MAX))
GUARDED(getdents64, ARRAY(1, 2, 1))
GUARDED(pipe, SMALL(0))
GUARDED(pipe2, SMALL(0))
GUARDED(uname, SMALL(0))
GUARDED(sysinfo, SMALL(0))
GUARDED(wait, SMALL(0))
GUARDED(times, SMALL(0))
GUARDED(getentropy, SMALL(0))
GUARDED(nanosleep, SMALL(0), SMALL(1))
GUARDED(clock_nanosleep, SMALL(2), SMALL(3))
GUARDED(poll, ARRAY(0, 1, 8))
GUARDED(__poll_chk, ARRAY(0, 1, 8))
GUARDED(ppoll, ARRAY(0, 1, 8), SMALL(3))
GUARDED(select, SMALL(1), SMALL(2), SMALL(3), SMALL(4))
GUARDED(pselect, SMALL(1), SMALL(2), SMALL(3), SMALL(4))
GUARDED(epoll_wait, ARRAY(1, 2, 16))
GUARDED(epoll_pwait, ARRAY(1, 2, 16))
GUARDED(epoll_ctl, SMALL(3))
GUARDED(socketpair, SMALL(3))
GUARDED(bind, SMALL(1))
GUARDED(connect, SMALL(1))
GUARDED(accept, SMALL(1), SMALL(2))
GUARDED(accept4, SMALL(1), SMALL(2))
GUARDED(getsockname, SMALL(1), SMALL(2))
GUARDED(getpeername, SMALL(1), SMALL(2))
GUARDED(getsockopt, SMALL(3), SMALL(4))
GUARDED(fcntl, SMALL(2))
GUARDED(fcntl64, SMALL(2))
GUARDED(sendfile, SMALL(2))
GUARDED(sendfile64, SMALL(2))
GUARDED(waitid, SMALL(2))
GUARDED(sched_getaffinity, SMALL(2))
GUARDED(sched_setaffinity, SMALL(2))
GUARDED(wait4, SMALL(1), SMALL(3))
GUARDED(pthread_mutex_lock, WORD(0))
GUARDED(pthread_mutex_timedlock, WORD(0))
GUARDED(pthread_rwlock_rdlock, WORD(0))
GUARDED(pthread_rwlock_wrlock, WORD(0))
GUARDED(pthread_barrier_wait, WORD(0))
GUARDED(pthread_cond_signal, WORD(0))
GUARDED(pthread_cond_broadcast, WORD(0))
GUARDED(pthread_cond_destroy, WORD(0))
GUARDED(sem_wait, WORD(0))
GUARDED(sem_post, WORD(0))
GUARDED(sem_timedwait, WORD(0), WORD(1))
GUARDED(pthread_cond_wait, WORD(0), WORD(1))
GUARDED(pthread_cond_timedwait, WORD(0), WORD(1), WORD(2))
GUARDED(pthread_cond_clockwait, WORD(0), WORD(1), WORD(3))

/* stdio hands large requests straight to the kernel, so they go in pinned pieces. */
typedef size_t stream_function(void *data, size_t size, size_t count, FILE *stream);

static size_t stream_in_pieces(stream_function *function, char *data, size_t size, size_t count,
                               FILE *stream, enum access access)
{
    size_t total;
    if (!preload.needs_wrappers || !is_paged_address(data) ||
        __builtin_mul_overflow(size, count, &total) || total == 0)
        return function(data, size, count, stream);
    size_t done = 0;
    flockfile(stream);
    for (size_t length = 0, moved = 0; moved == length && done < total; done += moved) {
        length = smaller(total - done, 64 * KIB);
        struct holds holds;
        holds_begin(&holds);
        hold_pin_regardless(&holds, data + done, length, access);
        moved = function(data + done, 1, length, stream);
        holds_end(&holds);
    }
    funlockfile(stream);
    return done / size;
}

#define STREAM_WRAPPER(name, access)                                             \
    WRAPPER(size_t, name, (void *data, size_t size, size_t count, FILE *stream)) \
    {                                                                            \
        if (LIKELY(!preload.needs_wrappers))                                     \
            return NEXT(name)(data, size, count, stream);                        \
        return stream_in_pieces(NEXT(name), data, size, count, stream, access);  \
    }

STREAM_WRAPPER(fread, ACCESS_WRITE)
STREAM_WRAPPER(fread_unlocked, ACCESS_WRITE)
STREAM_WRAPPER(fwrite, ACCESS_READ)
STREAM_WRAPPER(fwrite_unlocked, ACCESS_READ)

WRAPPER(int, fputs, (char *text, FILE *stream))
{
    if (LIKELY(!preload.needs_wrappers))
        return NEXT(fputs)(text, stream);
    size_t length = strlen(text);
    return wrap_fwrite(text, 1, length, stream) == length ? 1 : EOF;
}

WRAPPER(int, setvbuf, (FILE * stream, char *buffer, int mode, size_t size))
{
    if (preload.needs_wrappers)
        make_ordinary(buffer, size);
    return NEXT(setvbuf)(stream, buffer, mode, size);
}
