/* An array eight times the size of the RAM that it may use. */
#include <spill.h>

#include <err.h>
#include <inttypes.h>
#include <stdio.h>

int main(void)
{
    spill_config config = SPILL_CONFIG_INIT;
    config.ram = 8 << 20;

    spill_arena *arena;
    if (spill_open(&arena, &config) != 0)
        errx(1, "%s", spill_last_error());

    size_t count = 8 * config.ram / sizeof(double);
    double *numbers = spill_malloc(arena, count * sizeof *numbers);
    if (!numbers)
        errx(1, "%s", spill_last_error());

    for (size_t i = 0; i < count; i++)
        numbers[i] = (double)i;
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += numbers[i];

    spill_stats stats = SPILL_STATS_INIT;
    spill_get_stats(arena, &stats);
    printf("the sum of %zu numbers is %.0f\n", count, sum);
    printf("%" PRIu64 " MiB in RAM, %" PRIu64 " MiB on disk\n", stats.resident_bytes >> 20,
           stats.swap_used_bytes >> 20);

    spill_free(arena, numbers);
    spill_close(arena);
    return 0;
}
