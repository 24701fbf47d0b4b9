/* When staging fails, pages are moved instead and nothing is lost. */
#include "failures/scene.h"
#include "instance.h"
#include "support/scatter.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static spill_arena *arena;
static struct scatter data;

static void skip_without_staging(void)
{
    if (!machine_can_stage())
        cr_skip_test("this machine cannot stage");
}

TestSuite(staging, .init = skip_without_staging);

/* Pages come in through /proc/self/mem here; userfault.c has the other ways. */
static void start(void)
{
    INJECT(SYS_userfaultfd, EPERM, ALWAYS);
    arena = OPEN_SCENE(.ram = SCATTER_RAM, .page_size = SCATTER_PAGE, .flags = SPILL_QUIET);
    REQUIRE(scatter_start(&data, arena));
    inject_nothing();
}

static void stage_some(uint64_t seed)
{
    REQUIRE(scatter_touch(&data, 700, true, seed) && staged_frames(arena) > 50);
}

static void evict_all(void)
{
    REQUIRE(spill_advise(arena, data.block, SCATTER_SIZE, SPILL_COLD) == 0);
    REQUIRE(broken_invariant(arena) == 0);
}

static bool hides(const long *argument)
{
    return argument[2] == PROT_NONE;
}

static bool makes_writable(const long *argument)
{
    return argument[2] == (PROT_READ | PROT_WRITE);
}

QUIET_TEST(staging, each_of_its_calls_may_fail)
{
    const struct fault faults[] = {
        {.call = SYS_pwrite64, EIO, 1},
        {.call = SYS_madvise, ENOMEM, 1},
        {.call = SYS_mprotect, ENOMEM, 1, 0, makes_writable},
        {.call = SYS_mprotect, ENOMEM, 1, 0, hides},
        {.call = SYS_pread64, EIO, 1, 20},
        {.call = SYS_pwritev, EIO, 1},
        {.call = SYS_mmap, ENOMEM, 1, 0, hides},
    };
    start();
    evict_all();
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        stage_some(2 * i + 1);
        inject(faults[i]);
        REQUIRE(scatter_touch(&data, 20, true, 2 * i + 2));
        evict_all();
        REQUIRE(first_fault_has_struck() && counters(arena).resident_bytes == 0);
        inject_nothing();
    }
    REQUIRE(scatter_is_whole(&data));
}

QUIET_TEST(staging, pages_stay_in_ram_while_the_disk_refuses_them)
{
    start();
    stage_some(1);
    INJECT(SYS_pwritev, EIO, ALWAYS);
    evict_all();
    REQUIRE(counters(arena).resident_bytes > 0);
    inject_nothing();
    REQUIRE(scatter_is_whole(&data));
}

SAYING_TEST(staging, a_damaged_page_is_never_shown, SIGBUS, "wrong checksum")
{
    start();
    stage_some(1);
    evict_all();
    INJECT(SYS_preadv, FLIPS_A_BIT, ALWAYS);
    REQUIRE(scatter_touch(&data, 100, false, 2));
}

QUIET_TEST(staging, a_file_that_takes_its_descriptor_is_left_alone)
{
    start();
    stage_some(1);
    /* Unlike most files, this one would accept a write at any address. */
    int other = memfd_create("other", 0);
    REQUIRE(dup2(other, arena->vm.pool->staging.file.descriptor.fd) >= 0);
    REQUIRE(scatter_touch(&data, 700, true, 2));
    evict_all();
    struct stat status;
    REQUIRE(scatter_is_whole(&data) && fstat(other, &status) == 0 && status.st_size == 0);
}

/* It fails no call: it only comes between the check and the transfer. */
static bool puts_zeros_in_its_place(const long *argument)
{
    int zeros = open("/dev/zero", O_RDWR);
    REQUIRE(dup2(zeros, (int)argument[0]) >= 0 && close(zeros) == 0);
    return false;
}

static void lose_descriptor_during(long call)
{
    start();
    stage_some(1);
    INJECT(call, EIO, 1, 0, puts_zeros_in_its_place);
    REQUIRE(scatter_touch(&data, 20, true, 2));
    evict_all();
    inject_nothing();
    REQUIRE(scatter_touch(&data, 700, false, 1) &&
            !proc_mem_is_open(&arena->vm.pool->staging.file));
    REQUIRE(scatter_is_whole(&data));
}

QUIET_TEST(staging, a_descriptor_that_is_taken_as_a_page_comes_in_loses_nothing)
{
    lose_descriptor_during(SYS_pwrite64);
}

QUIET_TEST(staging, a_descriptor_that_is_taken_as_pages_go_out_loses_nothing)
{
    lose_descriptor_during(SYS_pread64);
}

QUIET_TEST(staging, a_kernel_that_guards_hidden_pages_is_noticed_at_the_start)
{
    INJECT(SYS_pwrite64, EIO, ALWAYS);
    start();
    REQUIRE(scatter_touch(&data, 700, true, 1) && staged_frames(arena) == 0);
    REQUIRE(counters(arena).read_requests <= 700);
}
