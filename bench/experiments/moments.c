/* The two Linux-style policies: at the start, after allocating, after filling and after freeing. */
#include <unistd.h>

#include "experiments/experiments.h"

enum { FRAMES = 512, OLD_PAGES = 256, NEW_PAGES = 2048, SAMPLE_EVERY = 32 };
enum { WARM_UP_ROUNDS = 80, WARM_UP_PAUSE_US = 25000, FILLS_PER_OLD_TOUCH = 2 };
enum { INACTIVE_CHART, FAULTS_CHART, CHARTS };

static const char *const policies[] = {"two-list", "counter-clock"};

static const struct chart_labels labels[CHARTS] = {
    {"moments-inactive", "The inactive list during the fill", "filled (MiB)", "inactive (pages)"},
    {"moments-faults", "Major faults on the old block during the fill", "filled (MiB)",
     "major faults so far"},
};

static const struct column columns[] = {
    {"policy", "policy", 0},
    {"moment", "moment", 0},
    {"active", "active", 0},
    {"inactive", "inactive", 0},
    {"referenced_active", "referenced active", 0},
    {"referenced_inactive", "referenced inactive", 0},
    {"swapped", "swapped", 0},
    {"deactivated", "deactivated", 0},
    {"reactivated", "reactivated", 0},
    {"evicted", "evicted", 0},
    {"major", "major faults", 0},
    {0},
};

static spill_stats record(struct table *table, const char *policy, const char *moment,
                          spill_arena *arena)
{
    spill_stats stats = stats_of(arena);
    const uint64_t cells[] = {
        stats.pages_active,        stats.pages_inactive, stats.referenced_active,
        stats.referenced_inactive, stats.pages_swapped,  stats.active_to_inactive,
        stats.inactive_to_active,  stats.evicted,        stats.major_faults};
    table_text(table, policy);
    table_text(table, moment);
    for (size_t i = 0; i < COUNT_OF(cells); i++)
        table_number(table, (double)cells[i]);
    return stats;
}

static bool has_moved(const spill_stats *before, const spill_stats *after)
{
    return after->pages_active != before->pages_active ||
           after->pages_inactive != before->pages_inactive ||
           after->active_to_inactive != before->active_to_inactive ||
           after->evicted != before->evicted || after->pages_out != before->pages_out;
}

/* Use over many periods is what counter-clock remembers and two-list does not. */
static void warm_up(const struct lab *lab, struct block *old)
{
    for (size_t round = 0; round < (lab->is_quick ? 1 : WARM_UP_ROUNDS); round++) {
        for (size_t page = 0; page < OLD_PAGES; page++)
            block_touch(old, page, true);
        usleep(WARM_UP_PAUSE_US);
    }
}

static void fill(struct block *fresh, size_t pages, struct block *old, struct chart *charts,
                 size_t policy)
{
    uint64_t random = 0;
    for (size_t filled = 1; filled <= pages; filled++) {
        block_touch(fresh, filled - 1, true);
        if (filled % FILLS_PER_OLD_TOUCH == 0)
            block_touch(old, random_below(&random, OLD_PAGES), false);
        if (filled % SAMPLE_EVERY != 0)
            continue;
        spill_stats stats = stats_of(fresh->arena);
        double mib = in_mib(filled * EXPERIMENT_PAGE);
        curve_add_point(&charts[INACTIVE_CHART].curves[policy], mib, (double)stats.pages_inactive);
        curve_add_point(&charts[FAULTS_CHART].curves[policy], mib, (double)stats.major_faults);
    }
}

static void run_policy(struct lab *lab, size_t policy, struct table *table, struct chart *charts)
{
    const char *name = policies[policy];
    size_t pages = lab->is_quick ? FRAMES : NEW_PAGES;
    spill_arena *arena = lab_open(lab, name, FRAMES, 0, "period=0.1");
    struct block old = block_allocate(arena, OLD_PAGES);
    warm_up(lab, &old);

    spill_stats at_start = record(table, name, "start", arena);
    struct block fresh = block_allocate(arena, pages);
    spill_stats allocated = record(table, name, "allocated", arena);
    if (has_moved(&at_start, &allocated))
        give_up("under %s, allocating alone moved pages", name);
    fill(&fresh, pages, &old, charts, policy);
    record(table, name, "filled", arena);
    block_free(&fresh);
    record(table, name, "freed", arena);

    block_free(&old);
    spill_close(arena);
}

void experiment_moments(struct lab *lab)
{
    struct table table = table_new(lab->page.results, "moments", columns);
    struct chart *charts =
        page_add_charts(&lab->page, labels, CHARTS, policies, COUNT_OF(policies));
    for (size_t policy = 0; policy < COUNT_OF(policies); policy++)
        run_policy(lab, policy, &table, charts);
    page_set_table(&lab->page, "moments", &table);
}
