#include "preload/descriptors.h"

#include "preload/preload.h"
#include "vm/pool.h"

#include <linux/close_range.h>
#include <sys/resource.h>

long descriptors_close(int fd)
{
    return descriptor_is_own(fd) ? -EBADF : KERNEL(close, fd);
}

long descriptors_close_range(unsigned first, unsigned last, unsigned flags)
{
    if (first > last)
        return -EINVAL;
    for (int own;
         first <= INT_MAX && (own = descriptor_next_own((int)first)) >= 0 && (unsigned)own <= last;
         first = (unsigned)own + 1) {
        long error = (unsigned)own > first ? KERNEL(close_range, first, own - 1, flags) : 0;
        if (error)
            return error;
    }
    return first <= last ? KERNEL(close_range, first, last, flags) : 0;
}

long descriptors_make_way(int fd)
{
    if (!descriptor_is_own(fd) || in_vfork_child())
        return 0;
    struct pool_visit visit = pool_enter(preload.pool);
    pool_drain(preload.pool);
    int error = descriptor_vacate(fd);
    pool_leave(preload.pool, visit);
    return error;
}

WRAPPER(int, close, (int fd))
{
    return descriptor_is_own(fd) ? (int)with_errno(-EBADF) : NEXT(close)(fd);
}

WRAPPER(int, close_range, (unsigned first, unsigned last, unsigned flags))
{
    return (int)with_errno(descriptors_close_range(first, last, flags));
}

WRAPPER(void, closefrom, (int first))
{
    size_t fd = first < 0 ? 0 : (size_t)first;
    if (descriptors_close_range((unsigned)fd, UINT_MAX, 0) != 0)
        for (size_t limit = smaller(kernel_limit(RLIMIT_NOFILE), MIB); fd < limit; fd++)
            descriptors_close((int)fd);
}

WRAPPER(int, dup2, (int from, int to))
{
    return with_errno(descriptors_make_way(to)) ? -1 : NEXT(dup2)(from, to);
}

WRAPPER(int, dup3, (int from, int to, int flags))
{
    return with_errno(descriptors_make_way(to)) ? -1 : NEXT(dup3)(from, to, flags);
}
