/* spill_read and its kin, on cold buffers that are larger than the pool. */
#include "support/blocks.h"
#include "support/children.h"
#include "support/threads.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#define RAM (64 * KIB)
#define SIZE (5 * RAM + 8)

static spill_arena *arena;
static int ends[2];

static void open_it(void)
{
    arena = OPEN_ARENA(.ram = larger(RAM, 8 * (size_t)getpagesize()), .flags = SPILL_QUIET);
}

static void close_it(void)
{
    cr_assert_eq(stats_of(arena).pages_pinned, 0);
    spill_close(arena);
}

TestSuite(io, .timeout = 120, .init = open_it, .fini = close_it);

Test(io, a_file_gives_and_takes_full_counts)
{
    int fd = filled_file(SIZE, 1);
    char *buffer = cold_block(arena, SIZE + 16, 2);
    char after = buffer[SIZE + 8];
    cr_assert_eq(spill_read(arena, fd, buffer + 8, SIZE + 8), (ssize_t)SIZE);
    cr_assert(has_pattern(buffer, 8, 2) && has_pattern(buffer + 8, SIZE, 1));
    cr_assert_eq(buffer[SIZE + 8], after);
    cr_assert_eq(spill_read(arena, fd, buffer, SIZE), 0);

    cr_assert_eq(lseek(fd, 0, SEEK_SET), 0);
    cr_assert_eq(spill_write(arena, fd, cold_block(arena, SIZE, 3), SIZE), (ssize_t)SIZE);
    cr_assert(lseek(fd, 0, SEEK_CUR) == SIZE && file_has_pattern(fd, SIZE, 3));
}

Test(io, the_positioned_forms_leave_the_file_offset_alone)
{
    int fd = filled_file(8, 1);
    int64_t far = 5 * (int64_t)GIB + 3;
    cr_assert_eq(spill_pwrite(arena, fd, cold_block(arena, SIZE, 2), SIZE, far), (ssize_t)SIZE);
    char *buffer = allocate(arena, SIZE);
    cr_assert_eq(spill_pread(arena, fd, buffer, SIZE, far), (ssize_t)SIZE);
    cr_assert(has_pattern(buffer, SIZE, 2));
    cr_assert(lseek(fd, 0, SEEK_CUR) == 0 && lseek(fd, 0, SEEK_END) == far + (int64_t)SIZE);
}

Test(io, writing_a_buffer_out_leaves_it_clean)
{
    char *buffer = cold_block(arena, SIZE, 1);
    uint64_t written = stats_of(arena).pages_out;
    cr_assert_eq(spill_write(arena, filled_file(8, 1), buffer, SIZE), (ssize_t)SIZE);
    cr_assert_eq(stats_of(arena).pages_out, written);
}

static void send_or_receive(void *buffers, size_t index)
{
    char *buffer = ((char **)buffers)[index];
    if (index == 1)
        REQUIRE(spill_write(arena, ends[1], buffer, SIZE) == (ssize_t)SIZE);
    for (size_t done = 0; index == 0 && done < SIZE;) {
        ssize_t count = spill_read(arena, ends[0], buffer + done, SIZE - done);
        REQUIRE(count > 0);
        done += (size_t)count;
    }
}

Test(io, both_ends_of_a_pipe_can_block_on_one_pool)
{
    cr_assert_eq(pipe(ends), 0);
    char *buffers[] = {allocate(arena, SIZE), cold_block(arena, SIZE, 1)};
    run_threads(2, send_or_receive, buffers);
    cr_assert(has_pattern(buffers[0], SIZE, 1));
}

Test(io, a_read_returns_what_a_pipe_has_without_waiting_for_more)
{
    cr_assert_eq(pipe(ends), 0);
    char *buffer = allocate(arena, SIZE);
    for (size_t size = 8; size <= 8 * KIB; size *= 32) {
        cr_assert_eq(spill_write(arena, ends[1], cold_block(arena, size, 1), size), (ssize_t)size);
        cr_assert_eq(spill_read(arena, ends[0], buffer, SIZE), (ssize_t)size);
        cr_assert(has_pattern(buffer, size, 1));
    }
}

Test(io, datagrams_stay_whole)
{
    ssize_t size = 3 * RAM / 2;
    cr_assert_eq(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends), 0);
    cr_assert_eq(spill_write(arena, ends[1], cold_block(arena, size, 1), size), size);
    cr_assert_eq(spill_write(arena, ends[1], "next", 4), 4);
    char *buffer = allocate(arena, 64 * MIB);
    cr_assert_eq(spill_read(arena, ends[0], buffer, SIZE), size);
    cr_assert(has_pattern(buffer, size, 1));
    cr_assert_eq(spill_read(arena, ends[0], buffer, SIZE), 4);
    ASSERT_REFUSED(spill_write(arena, ends[1], buffer, 64 * MIB), EMSGSIZE, "too long");
}

Test(io, errors_come_back_with_a_message)
{
    char *buffer = allocate(arena, SIZE);
    cr_assert_eq(pipe(ends), 0);
    ASSERT_REFUSED(spill_read(arena, -1, buffer, SIZE), EBADF, "cannot read from descriptor -1");
    ASSERT_REFUSED(spill_write(arena, ends[0], buffer, 1), EBADF, "cannot write to descriptor");
    ASSERT_REFUSED(spill_pread(arena, ends[0], buffer, SIZE, 0), ESPIPE, "Illegal seek");
    ASSERT_REFUSED(spill_pwrite(arena, filled_file(8, 1), buffer, SIZE, -1), EINVAL, "Invalid");
    cr_assert_eq(spill_write(arena, ends[1], buffer, 0), 0);
}
