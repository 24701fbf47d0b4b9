/* A program that has an arena of its own, and a large malloc heap besides. */
#include <spill.h>

#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum { WORDS = 1 << 20 };

static size_t mirror(const size_t *from, size_t *to)
{
    size_t sum = 0;
    for (size_t i = 0; i < WORDS; i++)
        sum += to[i] = from[i] + i;
    return sum;
}

int main(void)
{
    spill_config config = SPILL_CONFIG_INIT;
    config.ram = 1 << 20;
    spill_arena *arena;
    if (spill_open(&arena, &config) != 0)
        return 1;
    size_t *own = spill_calloc(arena, WORDS, sizeof *own);
    size_t *plain = calloc(WORDS, sizeof *plain);
    if (!own || !plain)
        abort();
    mirror(own, plain);
    mirror(plain, own);
    if (fork() > 0)
        wait(NULL);
    printf("%zu\n", mirror(own, plain));
    free(plain);
    spill_close(arena);
    return 0;
}
