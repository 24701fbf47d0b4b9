/* Files mapped into an arena. */
#include "support/blocks.h"
#include "support/children.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define SIZE (2 * MIB + 1000)

static spill_arena *arena;
static int fd;

static void open_both(void)
{
    signal(SIGSEGV, SIG_DFL); /* a sanitizer has a handler */
    arena = OPEN_ARENA(.ram = MIB, .page_size = 16 * KIB);
    fd = filled_file(SIZE, 1);
}

TestSuite(files, .timeout = 120, .init = open_both);

static char *map(spill_arena *into, enum spill_map_mode mode)
{
    char *mapped = spill_map_file(into, fd, 0, SIZE, mode);
    cr_assert_not_null(mapped, "%s", spill_last_error());
    return mapped;
}

static void write_to(void *address)
{
    *(volatile char *)address = 1;
}

Test(files, clean_pages_are_read_again_from_the_file)
{
    char *mapped = map(arena, SPILL_MAP_READ_ONLY);
    cr_assert_eq(stats_of(arena).pages_in, 0);
    close(fd);
    cr_assert(has_pattern(mapped, SIZE, 1) && has_pattern(mapped, SIZE, 1));
    cr_assert(is_all(mapped + SIZE, spill_usable_size(arena, mapped) - SIZE, 0));
    spill_stats stats = stats_of(arena);
    cr_assert_gt(stats.bytes_read, 3 * MIB);
    cr_assert_eq(stats.pages_out + stats.swap_used_bytes, 0);
}

Test(files, any_part_can_be_mapped_at_any_page_size)
{
    char *expected = malloc(SIZE);
    fill_pattern(expected, SIZE, 1);
    spill_arena *coarse = OPEN_ARENA(.ram = 4 * MIB, .page_size = 512 * KIB);
    const size_t parts[][2] = {{0, 1}, {3, 100}, {4095, 70001}, {MIB + 1, MIB}, {SIZE - 1, 1}};
    for (size_t i = 0; i < 2 * COUNT_OF(parts); i++) {
        spill_arena *each = i % 2 ? arena : coarse;
        size_t offset = parts[i / 2][0];
        size_t length = parts[i / 2][1];
        char *neighbour = filled_block(each, 80 * KIB, i);
        char *mapped = spill_map_file(each, fd, (int64_t)offset, length, SPILL_MAP_READ_ONLY);
        cr_assert(mapped && memcmp(mapped, expected + offset, length) == 0);
        cr_assert(is_all(mapped + length, spill_usable_size(each, mapped) - length, 0));
        cr_assert(has_pattern(neighbour, 80 * KIB, i));
    }
    free(expected);
}

Test(files, a_read_only_mapping_cannot_be_written)
{
    char *mapped = map(arena, SPILL_MAP_READ_ONLY);
    expect_signal(write_to, mapped, SIGSEGV, "");
    cr_assert_eq(spill_pin(arena, mapped, 64 * KIB), 0);
    expect_signal(write_to, mapped, SIGSEGV, "");
    cr_assert_eq(spill_pread(arena, fd, mapped + MIB, 8, 0), -EFAULT);
    expect_signal(write_to, spill_clone(arena, mapped), SIGSEGV, "");
    cr_assert(has_pattern(mapped, SIZE, 1));
}

Test(files, a_read_only_mapping_needs_no_swap)
{
    spill_arena *capped = OPEN_ARENA(.ram = 512 * KIB, .swap_max = 512 * KIB);
    char *mapped = map(capped, SPILL_MAP_READ_ONLY);
    char *copy = spill_clone(capped, mapped);
    cr_assert(copy && has_pattern(copy, SIZE, 1));
    spill_arena *twin;
    cr_assert_eq(spill_clone_arena(&twin, capped), 0, "%s", spill_last_error());
    ASSERT_NO_BLOCK(spill_map_file(capped, fd, 0, SIZE, SPILL_MAP_PRIVATE), ENOMEM, "swap-max");
    spill_free(twin, spill_translate(twin, capped, mapped));
    spill_free(capped, mapped);
    cr_assert_eq(stats_of(capped).arena_allocated_bytes, 0);
    cr_assert_eq(stats_of(twin).arena_allocated_bytes, 0);
}

Test(files, private_changes_go_to_swap_and_never_to_the_file)
{
    char *mapped = map(arena, SPILL_MAP_PRIVATE);
    advise(arena, mapped, SIZE, SPILL_RANDOM);
    fill_pattern(mapped + MIB, 256 * KIB, 2);
    memset(mapped + MIB + 256 * KIB, 0, 256 * KIB);
    flush_cache(arena);
    cr_assert_eq(stats_of(arena).swap_used_bytes, 256 * KIB);
    cr_assert(has_pattern(mapped, MIB, 1) && has_pattern(mapped + MIB, 256 * KIB, 2));
    cr_assert(is_all(mapped + MIB + 256 * KIB, 256 * KIB, 0));
    spill_close(arena);
    cr_assert(file_has_pattern(fd, SIZE, 1));
}

Test(files, discarding_brings_back_the_files_bytes_exactly)
{
    char *expected = calloc(1, SIZE + 100);
    cr_assert_eq(pread(fd, expected, SIZE, 0), (ssize_t)SIZE);
    char *mapped = map(arena, SPILL_MAP_PRIVATE);
    memset(mapped, 'x', SIZE + 100);
    advise(arena, mapped + 10, 20, SPILL_DISCARD);
    cr_assert(is_all(mapped, 10, 'x') && is_all(mapped + 30, 100, 'x'));
    advise(arena, mapped + 30, SIZE + 20, SPILL_DISCARD);
    cr_assert(is_all(mapped, 10, 'x') && is_all(mapped + SIZE + 50, 50, 'x'));
    cr_assert_eq(memcmp(mapped + 10, expected + 10, SIZE + 40), 0);

    char *fixed = map(arena, SPILL_MAP_READ_ONLY);
    advise(arena, fixed + 10, SIZE - 10, SPILL_DISCARD);
    cr_assert(has_pattern(fixed, SIZE, 1));
    free(expected);
}

Test(files, unmapping_leaves_plain_memory_and_no_descriptor)
{
    size_t descriptors = count_descriptors();
    for (int round = 0; round < 6; round++) {
        char *mapped = spill_map_file(arena, fd, 0, 128 * KIB, round % 2);
        cr_assert(has_pattern(mapped, 128 * KIB, 1));
        spill_free(arena, mapped);
        char *block = spill_calloc(arena, 1, 128 * KIB);
        cr_assert(is_all(block, 128 * KIB, 0));
        memset(block, 1, 128 * KIB);
        spill_free(arena, block);
    }
    cr_assert_eq(count_descriptors(), descriptors);
    spill_arena *other = OPEN_ARENA(.share = arena);
    map(other, SPILL_MAP_PRIVATE);
    spill_close(other);
    cr_assert_eq(count_descriptors(), descriptors);
}

Test(files, clones_keep_the_file_and_the_changes)
{
    char *mapped = map(arena, SPILL_MAP_PRIVATE);
    advise(arena, mapped, SIZE, SPILL_RANDOM);
    fill_pattern(mapped + MIB, 128 * KIB, 2);
    memset(mapped + MIB + 128 * KIB, 0, 128 * KIB);
    advise(arena, mapped + MIB + 128 * KIB, 128 * KIB, SPILL_COLD);
    uint64_t reads = stats_of(arena).read_requests;
    char *copy = spill_clone(arena, mapped);
    spill_arena *twin;
    cr_assert_eq(spill_clone_arena(&twin, arena), 0);
    cr_assert(stats_of(arena).read_requests == reads && stats_of(arena).write_requests == 0);

    char *copies[] = {copy, spill_translate(twin, arena, mapped),
                      spill_translate(twin, arena, copy)};
    memset(mapped, 1, SIZE);
    spill_free(arena, mapped);
    for (size_t i = 0; i < COUNT_OF(copies); i++) {
        cr_assert(has_pattern(copies[i], MIB, 1) && has_pattern(copies[i] + MIB, 128 * KIB, 2));
        cr_assert(is_all(copies[i] + MIB + 128 * KIB, 128 * KIB, 0));
        memset(copies[i], 1, SIZE);
    }
    cr_assert(file_has_pattern(fd, SIZE, 1));
}

Test(files, a_file_that_shrinks_gives_a_message_and_sigbus)
{
    char *mapped = map(arena, SPILL_MAP_PRIVATE);
    cr_assert_eq(ftruncate(fd, MIB), 0);
    cr_assert(has_pattern(mapped, MIB, 1));
    expect_signal(write_to, mapped + MIB, SIGBUS, "the mapped file has shrunk");
    ASSERT_REFUSED(spill_pin(arena, mapped + MIB - 1, 2), EIO, "has shrunk");
    cr_assert_eq(stats_of(arena).pages_pinned, 0);
    ASSERT_REFUSED(spill_advise(arena, mapped + MIB, 1, SPILL_DISCARD), EIO, "has shrunk");
}

static int reopen(int flags)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    return open(path, flags);
}

Test(files, what_cannot_be_mapped_is_refused)
{
    int ends[2];
    cr_assert_eq(pipe(ends), 0);
    enum spill_map_mode mode = SPILL_MAP_PRIVATE;
    ASSERT_NO_BLOCK(spill_map_file(arena, -1, 0, 1, mode), EBADF, "not open");
    ASSERT_NO_BLOCK(spill_map_file(arena, reopen(O_WRONLY), 0, 1, mode), EACCES, "for reading");
    ASSERT_NO_BLOCK(spill_map_file(arena, ends[0], 0, 1, mode), ENODEV, "regular file");
    ASSERT_NO_BLOCK(spill_map_file(arena, fd, 0, 0, mode), EINVAL, "cannot map 0 bytes");
    ASSERT_NO_BLOCK(spill_map_file(arena, fd, -1, 1, mode), EINVAL, "offset -1");
    ASSERT_NO_BLOCK(spill_map_file(arena, fd, 1, SIZE, mode), EINVAL, "of a file of");
    ASSERT_NO_BLOCK(spill_map_file(arena, fd, 0, 1, 2), EINVAL, "the mode");
    cr_assert_eq(stats_of(arena).arena_allocated_bytes, 0);
    ASSERT_NO_BLOCK(spill_realloc(arena, map(arena, mode), 1), EINVAL, "cannot be resized");
}

Test(files, a_descriptor_for_direct_io_is_refused)
{
    int direct = open("/proc/self/exe", O_RDONLY | O_DIRECT);
    if (direct < 0)
        cr_skip_test("this file system has no direct I/O");
    ASSERT_NO_BLOCK(spill_map_file(arena, direct, 1, 100, SPILL_MAP_PRIVATE), EINVAL, "O_DIRECT");
}
