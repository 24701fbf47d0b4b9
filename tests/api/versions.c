/* Programs built against an older or a newer header. */
#include "support/blocks.h"

#include <errno.h>

TestSuite(versions, .timeout = 120);

Test(versions, fields_that_an_older_config_lacks_are_defaults)
{
    spill_config config;
    memset(&config, 0xff, sizeof config);
    memset(&config, 0, offsetof(spill_config, swap_max));
    config.struct_size = offsetof(spill_config, swap_max);
    cr_assert_eq(spill_config_set(&config, "ram", "2M"), 0);
    ASSERT_REFUSED(spill_config_set(&config, "quiet", "yes"), ENOTSUP, "newer spill.h");
    cr_assert_eq(config.struct_size, offsetof(spill_config, swap_max));
    cr_assert(is_all(&config.swap_max, sizeof config - config.struct_size, (char)0xff));

    spill_arena *arena = open_arena(config);
    cr_assert_eq(stats_of(arena).ram_bytes, 2 * MIB);
    spill_close(arena);
}

Test(versions, a_newer_config_works_until_it_uses_something_new)
{
    struct {
        spill_config config;
        uint64_t added[2];
    } newer = {{sizeof newer, .ram = MIB}, {0}};
    spill_arena *arena;
    cr_assert_eq(spill_open(&arena, &newer.config), 0);
    spill_close(arena);
    newer.added[1] = 1;
    ASSERT_REFUSED(spill_open(&arena, &newer.config), ENOTSUP, "upgrade the library");
    newer.added[1] = 0;
    newer.config.flags = UINT64_C(1) << 40;
    ASSERT_REFUSED(spill_open(&arena, &newer.config), ENOTSUP, spill_version());
}

Test(versions, statistics_fill_exactly_the_callers_struct)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    struct {
        spill_stats stats;
        uint64_t added[2];
    } buffer;
    size_t older = offsetof(spill_stats, page_size);
    memset(&buffer, 0xff, sizeof buffer);
    buffer.stats.struct_size = older;
    cr_assert_eq(spill_get_stats(arena, &buffer.stats), 0);
    cr_assert(buffer.stats.struct_size == older && buffer.stats.ram_bytes == MIB);
    cr_assert(is_all((char *)&buffer + older, sizeof buffer - older, (char)0xff));

    buffer.stats.struct_size = sizeof buffer;
    cr_assert_eq(spill_get_stats(arena, &buffer.stats), 0);
    cr_assert(buffer.stats.struct_size == sizeof buffer && buffer.stats.frames > 0);
    cr_assert(is_all(buffer.added, sizeof buffer.added, 0));
    spill_close(arena);
}

Test(versions, a_struct_without_its_size_is_refused)
{
    spill_arena *arena = OPEN_ARENA(.ram = MIB);
    const size_t sizes[] = {0, sizeof(spill_config) - 3, SIZE_MAX};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        spill_arena *other;
        spill_config config = {.struct_size = sizes[i]};
        spill_stats stats = {.struct_size = sizes[i]};
        ASSERT_REFUSED(spill_open(&other, &config), EINVAL, "SPILL_CONFIG_INIT");
        ASSERT_REFUSED(spill_get_stats(arena, &stats), EINVAL, "SPILL_STATS_INIT");
    }
    ASSERT_REFUSED(spill_get_stats(arena, NULL), EINVAL, "SPILL_STATS_INIT");
    spill_close(arena);
}
