/* The public calls that pin, advise and do I/O. */
#include "instance.h"
#include "os/kernel.h"
#include "os/message.h"
#include "syscalls/data.h"
#include "vm/budget.h"
#include "vm/pool.h"
#include "vm/range.h"
#include "vm/workers.h"

#include <errno.h>
#include <sys/mman.h>

static int check_range(const spill_arena *arena, const void *start, size_t length, size_t *offset)
{
    size_t extent = PEEK(arena->vm.extent);
    *offset = (uintptr_t)start - (uintptr_t)arena->vm.base;
    if (*offset <= extent && length <= extent - *offset)
        return 0;
    return fail(EINVAL, "the %zu bytes at %p are not memory of this arena", length, start);
}

int spill_pin(spill_arena *arena, const void *start, size_t length)
{
    size_t offset;
    int error = check_range(arena, start, length, &offset);
    if (error)
        return error;
    enum access access =
        range_allows(&arena->vm, offset, offset + length, PROT_WRITE) ? ACCESS_WRITE : ACCESS_READ;
    return pin_range(&arena->vm, start, length, access, budget_pin_limit(arena->vm.pool));
}

int spill_unpin(spill_arena *arena, const void *start, size_t length)
{
    size_t offset;
    int error = check_range(arena, start, length, &offset);
    if (!error && !range_is_pinned(&arena->vm, start, length))
        error = fail(EINVAL, "the %zu bytes at %p are not all pinned", length, start);
    if (!error)
        unpin_range(&arena->vm, start, length);
    return error;
}

/* A mapped file goes back to its own bytes, a whole page at a time; other memory, to zeros. */
static void discard(struct arena *vm, size_t start, size_t end)
{
    for (size_t stop; start < end; start = stop) {
        struct pool_visit visit = pool_enter(vm->pool);
        struct interval stretch = intervals_at(&vm->files, start);
        stop = smaller(stretch.end, end);
        if (stretch.value)
            range_discard(vm, start, stop);
        pool_leave(vm->pool, visit);
        if (!stretch.value)
            range_zero(vm, start, stop);
    }
}

static int advise_locked(struct arena *vm, size_t start, size_t end, enum spill_advice advice)
{
    switch (advice) {
    case SPILL_WILL_NEED:
        range_prefetch(vm, start, end);
        return 0;
    case SPILL_COLD:
        range_evict(vm, start, end);
        return 0;
    case SPILL_NORMAL:
    case SPILL_SEQUENTIAL:
    case SPILL_RANDOM:
        return range_advise(vm, start, end, advice)
                   ? 0
                   : fail(ENOMEM, "no memory is left to record the advice");
    default:
        return fail(EINVAL, "%d is not one of enum spill_advice", (int)advice);
    }
}

int spill_advise(spill_arena *arena, void *start, size_t length, enum spill_advice advice)
{
    struct arena *vm = &arena->vm;
    size_t offset;
    int error = check_range(arena, start, length, &offset);
    if (error || length == 0)
        return error;
    if (advice == SPILL_DISCARD) {
        if (range_has_pins(vm, start, length))
            return fail(EBUSY, "the memory at %p is pinned; unpin it before discarding it", start);
        discard(vm, offset, offset + length);
        return 0;
    }
    workers_start(vm->pool);
    struct pool_visit visit = pool_enter(vm->pool);
    error = advise_locked(vm, offset, offset + length, advice);
    pool_leave(vm->pool, visit);
    return error;
}

static ssize_t transfer(long number, int fd, const void *buffer, size_t length, int64_t offset)
{
    long result =
        data_call(number, (const long[]){fd, (long)buffer, (long)length, offset, 0, 0}, false);
    if (result >= 0)
        return result;
    bool is_read = number == SYS_read || number == SYS_pread64;
    return fail((int)result, "cannot %s descriptor %d: %s", is_read ? "read from" : "write to", fd,
                text_of_errno((int)result));
}

ssize_t spill_read(spill_arena *arena UNUSED, int fd, void *buffer, size_t length)
{
    return transfer(SYS_read, fd, buffer, length, 0);
}

ssize_t spill_write(spill_arena *arena UNUSED, int fd, const void *buffer, size_t length)
{
    return transfer(SYS_write, fd, buffer, length, 0);
}

ssize_t spill_pread(spill_arena *arena UNUSED, int fd, void *buffer, size_t length, int64_t offset)
{
    return transfer(SYS_pread64, fd, buffer, length, offset);
}

ssize_t spill_pwrite(spill_arena *arena UNUSED, int fd, const void *buffer, size_t length,
                     int64_t offset)
{
    return transfer(SYS_pwrite64, fd, buffer, length, offset);
}
