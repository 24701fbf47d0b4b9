/* A stranger's program: it fills eight times its budget, and has names that the library has too. */
#include <spill.h>

#include <err.h>
#include <stdio.h>

enum { BUDGET = 2 << 20, WORDS = 8 * (size_t)BUDGET / sizeof(uint64_t) };

/* The library must neither clash with these nor call them. */
#define OWN_FUNCTION(name)                     \
    void name(void);                           \
    void name(void)                            \
    {                                          \
        errx(1, "spill called our %s", #name); \
    }
OWN_FUNCTION(pool_open)
OWN_FUNCTION(lock_acquire)
OWN_FUNCTION(sigsegv_install_handler)

int main(void)
{
    spill_config config = SPILL_CONFIG_INIT;
    config.ram = BUDGET;
    spill_arena *arena;
    if (spill_open(&arena, &config) != 0)
        errx(1, "%s", spill_last_error());
    uint64_t *words = spill_calloc(arena, WORDS, sizeof *words);
    if (!words)
        errx(1, "%s", spill_last_error());

    for (size_t i = 0; i < WORDS; i++)
        words[i] = i * i;
    for (size_t i = 0; i < WORDS; i++)
        if (words[i] != i * i)
            errx(1, "word %zu is wrong", i);

    spill_stats stats = SPILL_STATS_INIT;
    spill_get_stats(arena, &stats);
    if (stats.pages_in == 0 || stats.resident_bytes > BUDGET)
        errx(1, "nothing was paged");
    spill_close(arena);
    puts(spill_version());
    return 0;
}
