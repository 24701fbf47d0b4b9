/* Nobody else sees the program's data, during its life or after. */
#include "failures/scene.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define SIZE (4 * SMALL_RAM)

static char folder[PATH_MAX];

static void page_until_killed(void)
{
    filled_block(OPEN_SCENE(.swap_dir = folder, .flags = SPILL_QUIET), SIZE, 1);
    raise(SIGKILL);
}

Test(privacy, nothing_is_left_after_kill_9, .timeout = 120)
{
    for (int lacks_tmpfile = 0; lacks_tmpfile < 2; lacks_tmpfile++) {
        const char *parent = getenv("TMPDIR");
        snprintf(folder, sizeof folder, "%s/spill-XXXXXX", parent ? parent : "/tmp");
        cr_assert_not_null(mkdtemp(folder));
        if (lacks_tmpfile)
            INJECT(SYS_openat, EOPNOTSUPP, ALWAYS, 0, opens_tmpfile);
        struct ending ending = ending_of(page_until_killed);
        ASSERT_ENDS(ending, ending.signal == SIGKILL);
        cr_assert_eq(rmdir(folder), 0, "%s", strerror(errno));
    }
}

QUIET_TEST(privacy, the_swap_file_is_the_owners_alone_and_has_no_name)
{
    umask(0);
    int fd = swap_descriptor(OPEN_SCENE());
    struct stat status;
    REQUIRE(fstat(fd, &status) == 0 && status.st_uid == geteuid());
    REQUIRE((status.st_mode & ALLPERMS) == 0600 && status.st_nlink == 0);
    REQUIRE(fcntl(fd, F_GETFD) & FD_CLOEXEC);
}

QUIET_TEST(privacy, fresh_pages_never_show_old_data)
{
    spill_arena *arena = OPEN_SCENE();
    spill_arena *neighbour = OPEN_SCENE(.share = arena);
    char *secret = filled_block(arena, SIZE, 1);
    REQUIRE(is_all_zero(spill_malloc(neighbour, SIZE), SIZE));
    REQUIRE(has_pattern(secret, SIZE, 1));

    spill_free(arena, secret);
    char *reused = spill_calloc(arena, 1, SIZE);
    REQUIRE(is_all_zero(reused, SIZE));
    fill_pattern(reused, SIZE, 2);
    REQUIRE(spill_advise(arena, reused, SIZE, SPILL_DISCARD) == 0 && is_all_zero(reused, SIZE));
}
