/* An application that is built with AddressSanitizer, and linked with the ordinary library. */
#include "spill.h"

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

enum { RAM = 1 << 20, WORDS = RAM / 2 };

static int pages_correctly(spill_arena *arena)
{
    size_t *words = spill_calloc(arena, WORDS, sizeof *words);
    if (!words)
        return 0;
    for (size_t i = 0; i < WORDS; i++)
        words[i] += i;
    for (size_t i = 0; i < WORDS; i++)
        if (words[i] != i)
            return 0;
    spill_stats stats = SPILL_STATS_INIT;
    return spill_get_stats(arena, &stats) == 0 && stats.pages_in > 0;
}

/* The sanitizer's handler was there first, and exits with 1; without it, the signal would kill. */
static int sanitizer_reports_a_wild_write(void)
{
    pid_t child = fork();
    if (child == 0) {
        close(STDERR_FILENO);
        int *volatile wild = (int *)sizeof(int);
        *wild = 1;
        _exit(0);
    }
    int status;
    return waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == 1;
}

int main(void)
{
    spill_config config = SPILL_CONFIG_INIT;
    config.ram = RAM;
    spill_arena *arena;
    if (spill_open(&arena, &config) != 0 || !pages_correctly(arena)) {
        fprintf(stderr, "paging failed: %s\n", spill_last_error());
        return 1;
    }
    if (!sanitizer_reports_a_wild_write()) {
        fputs("the sanitizer did not get a fault that was not spill's\n", stderr);
        return 1;
    }
    spill_close(arena);
    return 0;
}
