/* A disk that fails, lies or has gone. The sweep tries each such fault at every moment. */
#include "failures/scene.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define SIZE (4 * SMALL_RAM)
#define SHORT_WAIT "swap_wait=100ms"

static char *cold_block(spill_arena *arena, size_t size)
{
    char *block = filled_block(arena, size, 1);
    REQUIRE(spill_advise(arena, block, size, SPILL_COLD) == 0);
    return block;
}

QUIET_TEST(bad_disk, short_and_interrupted_transfers_are_completed)
{
    for (size_t i = 0; i < 2; i++) {
        INJECT(i ? SYS_preadv : SYS_pwritev, EINTR, 5, 1);
        INJECT(i ? SYS_preadv : SYS_pwritev, MOVES_PART, 200);
    }
    spill_arena *arena = OPEN_SCENE();
    page_heavily(arena);
    REQUIRE(first_fault_has_struck() && counters(arena).io_errors == 0);
}

static bool touches_first_slots(const long *argument)
{
    return (size_t)argument[3] < 256 * KIB;
}

QUIET_TEST(bad_disk, a_failed_write_goes_to_another_slot)
{
    INJECT(SYS_pwritev, EIO, ALWAYS, 0, touches_first_slots);
    spill_arena *arena = OPEN_SCENE(.tunables = "swap_wait=50");
    page_heavily(arena);
    uint64_t errors = counters(arena).io_errors;
    page_heavily(arena);
    REQUIRE(errors > 0 && counters(arena).io_errors == errors);
}

QUIET_TEST(bad_disk, a_failed_read_is_retried)
{
    spill_arena *arena = OPEN_SCENE(.flags = SPILL_NO_READ_AHEAD);
    char *block = cold_block(arena, SIZE);
    INJECT(SYS_preadv, EIO, 1);
    INJECT(SYS_preadv, FLIPS_A_BIT, 1);
    REQUIRE(has_pattern(block, SIZE, 1) && counters(arena).io_errors == 2);
}

static char *expected_address;

static void on_bus_error(int number UNUSED, siginfo_t *info, void *context UNUSED)
{
    leave(info->si_addr == expected_address ? 0 : 1);
}

static void read_and_expect_sigbus(char *address)
{
    expected_address = address;
    sigaction(SIGBUS, &(struct sigaction){.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO},
              NULL);
    (void)*(volatile char *)address;
    REQUIRE(!"the read was served");
}

SAYING_TEST(bad_disk, a_read_that_keeps_failing_is_reported_with_its_address, 0, "cannot read 0x")
{
    char *block = cold_block(OPEN_SCENE(), SIZE);
    INJECT(SYS_preadv, EIO, ALWAYS);
    read_and_expect_sigbus(block + 123);
}

static void read_back_after(int effect)
{
    spill_arena *arena = OPEN_SCENE();
    char *block = cold_block(arena, SIZE);
    INJECT(SYS_pwritev, effect, ALWAYS);
    fill_pattern(block, SIZE, 2);
    REQUIRE(has_pattern(block, SIZE, 2));
}

SAYING_TEST(bad_disk, a_damaged_block_is_caught, SIGBUS, "wrong checksum")
{
    read_back_after(FLIPS_A_BIT);
}

SAYING_TEST(bad_disk, a_stale_block_is_caught, SIGBUS, "wrong checksum")
{
    read_back_after(IS_LOST);
}

SAYING_TEST(bad_disk, a_misplaced_block_is_caught, SIGBUS, "wrong checksum")
{
    read_back_after(IS_MISPLACED);
}

SAYING_TEST(bad_disk, a_truncated_swap_file_is_caught, SIGBUS, "check the disk")
{
    spill_arena *arena = OPEN_SCENE();
    char *block = cold_block(arena, SIZE);
    REQUIRE(ftruncate(swap_descriptor(arena), 0) == 0);
    REQUIRE(has_pattern(block, SIZE, 1));
}

QUIET_TEST(bad_disk, pinning_an_unreadable_page_fails_and_can_be_tried_again)
{
    spill_arena *arena = OPEN_SCENE();
    char *block = cold_block(arena, SIZE);
    INJECT(SYS_preadv, EIO, ALWAYS);
    REQUIRE(spill_pin(arena, block, 64 * KIB) == -EIO && last_error_has("check the disk"));
    inject_nothing();
    REQUIRE(spill_pin(arena, block, 64 * KIB) == 0 && has_pattern(block, SIZE, 1));
}

/* Leaves every frame dirty, and the disk refusing writes. Returns a block that is on disk. */
static char *jam(spill_arena *arena)
{
    char *block = cold_block(arena, SIZE);
    spill_stats stats = counters(arena);
    size_t ram = stats.frames * stats.page_size;
    char *filler = spill_malloc(arena, ram);
    INJECT(SYS_pwritev, EIO, ALWAYS);
    fill_pattern(filler, ram, 2);
    return block;
}

QUIET_TEST(bad_disk, everything_stays_readable_when_nothing_can_be_written)
{
    spill_arena *arena = OPEN_SCENE(.tunables = "swap_wait=2", .flags = SPILL_NO_READ_AHEAD);
    REQUIRE(has_pattern(jam(arena), SIZE / 4, 1));
    REQUIRE(!spill_malloc(arena, MIB) && last_error_has("check the disk"));
}

SAYING_TEST(bad_disk, an_access_that_needs_two_frames_and_has_one_does_not_spin, SIGBUS,
            "check the disk")
{
    spill_arena *arena = OPEN_SCENE(.tunables = SHORT_WAIT, .flags = SPILL_NO_READ_AHEAD);
    typedef uint64_t unaligned_word __attribute__((aligned(1)));
    (void)*(volatile unaligned_word *)(jam(arena) + counters(arena).page_size - 4);
}

QUIET_TEST(bad_disk, slots_are_not_lost_to_a_passing_failure)
{
    spill_arena *arena = OPEN_SCENE(.swap_max = SIZE, .tunables = "swap_wait=50");
    char *block = filled_block(arena, SMALL_RAM / 2, 1);
    INJECT(SYS_pwritev, EIO, ALWAYS);
    for (size_t tried = 0; tried < 2 * SIZE; tried += SMALL_RAM / 2)
        spill_advise(arena, block, SMALL_RAM / 2, SPILL_COLD);
    inject_nothing();
    REQUIRE(has_pattern(block, SMALL_RAM / 2, 1));
    spill_free(arena, block);
    spill_trim(arena);
    page_heavily(arena);
}

QUIET_TEST(bad_disk, endless_write_errors_do_not_fill_the_disk)
{
    spill_arena *arena = OPEN_SCENE(.ram = 8 * MIB);
    char *block = filled_block(arena, 4 * MIB, 1);
    INJECT(SYS_pwritev, EIO, ALWAYS);
    for (int round = 0; round < 64; round++)
        spill_advise(arena, block, 4 * MIB, SPILL_COLD);
    REQUIRE(counters(arena).swap_file_bytes < 128 * MIB && has_pattern(block, 4 * MIB, 1));
}

static int replace_swap_descriptor(spill_arena *arena)
{
    int fd = swap_descriptor(arena);
    REQUIRE(dup2(memfd_create("program's own", 0), fd) == fd);
    return fd;
}

SAYING_TEST(bad_disk, a_replaced_descriptor_is_named, SIGBUS, "closed or replaced")
{
    spill_arena *arena = OPEN_SCENE();
    char *block = cold_block(arena, SIZE);
    replace_swap_descriptor(arena);
    REQUIRE(has_pattern(block, SIZE, 1));
}

QUIET_TEST(bad_disk, a_file_in_the_swap_files_place_is_left_alone)
{
    spill_arena *arena = OPEN_SCENE(.flags = SPILL_RESERVE);
    cold_block(arena, SMALL_RAM / 4);
    char *block = filled_block(arena, SMALL_RAM / 4, 2);
    int fd = replace_swap_descriptor(arena);
    spill_advise(arena, block, SMALL_RAM / 4, SPILL_COLD);
    REQUIRE(!spill_malloc(arena, SIZE) && last_error_has("closed or replaced"));
    if (fork() != 0)
        spill_close(arena);
    struct stat status;
    REQUIRE(fstat(fd, &status) == 0 && status.st_size == 0);
    REQUIRE((fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDWR);
}
