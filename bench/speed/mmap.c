/* spill in its budget against a shared file mapping that has all the RAM it wants. */
#include <math.h>

#include "speed/benchmarks.h"
#include "speed/disk.h"
#include "speed/plot.h"
#include "speed/sides.h"

static const double targets[WORKLOAD_COUNT] = {2, 0.6, 0.6, 0.8, 0.6, 1};
static const double fill_share_target = 0.6;

struct side_summary {
    struct samples seconds, flush_seconds, mib_read, mib_written;
    struct waits waits;
};

struct comparison {
    struct side_summary spill, mapping;
    struct samples ratios, flushed_ratios, disk_shares;
};

struct summary {
    struct comparison of[WORKLOAD_COUNT];
    struct samples disk_read, disk_write;
    size_t page_size;
};

static void add_phase(struct side_summary *summary, const struct phase *phase)
{
    samples_add(&summary->seconds, phase->seconds);
    samples_add(&summary->flush_seconds, phase->flush_seconds);
    samples_add(&summary->mib_read, in_mib(phase->bytes_read));
    samples_add(&summary->mib_written, in_mib(phase->bytes_written));
    waits_merge(&summary->waits, &phase->waits);
}

static void compare(struct comparison *comparison, const struct phase *spill,
                    const struct phase *mapping)
{
    double peer_seconds = mapping->seconds + mapping->flush_seconds;
    add_phase(&comparison->mapping, mapping);
    samples_add(&comparison->ratios, peer_seconds / spill->seconds);
    samples_add(&comparison->flushed_ratios,
                peer_seconds / (spill->seconds + spill->flush_seconds));
}

static void run_pair(const struct options *options, struct summary *summary)
{
    static struct round spill, mapping;
    round_on_spill(options, &spill);
    summary->page_size = spill.page_size;
    for (size_t i = 0; i < WORKLOAD_COUNT; i++)
        add_phase(&summary->of[i].spill, &spill.phases[i]);
    if (options->is_spill_only)
        return;

    round_on_mapping(options, &mapping);
    struct disk_rates disk = disk_measure(options->config.swap_dir, options->size);
    samples_add(&summary->disk_read, disk.read);
    samples_add(&summary->disk_write, disk.write);
    for (enum workload i = FILL; i < WORKLOAD_COUNT; i++) {
        const struct phase *phase = &spill.phases[i];
        compare(&summary->of[i], phase, &mapping.phases[i]);
        /* Only with its flush has a fill written as much as the disk did. */
        double rate = in_mib(options->size) / (phase->seconds + phase->flush_seconds);
        if (!workload_is_random(i))
            samples_add(&summary->of[i].disk_shares, rate / (i == FILL ? disk.write : disk.read));
    }
}

static void show_ratios(const struct options *options, const struct summary *summary,
                        cJSON *results)
{
    static const struct column columns[] = {
        {"workload", "workload", 0},
        {"ratio", "ratio", 2},
        {"ratio_min", "min", 2},
        {"ratio_max", "max", 2},
        {"target", "target", 1},
        {"flushed_ratio", "with spill's flush", 2},
        {"disk_share", "of the disk's rate", 2},
        {"disk_share_target", "target", 1},
        {0},
    };
    struct table table = table_new(results, "ratios", columns);
    for (size_t i = 0; i < WORKLOAD_COUNT; i++) {
        if (!(options->workloads & 1u << i))
            continue;
        table_text(&table, workload_names[i]);
        table_spread(&table, &summary->of[i].ratios);
        table_number(&table, targets[i]);
        table_number(&table, samples_median(&summary->of[i].flushed_ratios));
        table_number(&table, samples_median(&summary->of[i].disk_shares));
        table_number(&table, i == FILL ? fill_share_target : NAN);
    }
    show(options, &table,
         "Speed relative to mmap: its time, write-back included, over spill's. Above 1, spill is\n"
         "faster. The targets are for the default sizes.");
}

static void add_side_row(struct table *table, size_t workload, const char *side,
                         const struct side_summary *summary, size_t pairs)
{
    table_text(table, workload_names[workload]);
    table_text(table, side);
    table_number(table, samples_median(&summary->seconds));
    table_number(table, samples_median(&summary->flush_seconds));
    table_number(table, samples_median(&summary->mib_read));
    table_number(table, samples_median(&summary->mib_written));
    table_number(table, (double)summary->waits.count / (double)pairs);
    table_number(table, waits_percentile_us(&summary->waits, 50));
    table_number(table, waits_percentile_us(&summary->waits, 90));
    table_number(table, waits_percentile_us(&summary->waits, 99));
}

static void show_phases(const struct options *options, const struct summary *summary,
                        cJSON *results)
{
    static const struct column columns[] = {
        {"workload", "workload", 0},
        {"side", "side", 0},
        {"seconds", "seconds", 3},
        {"flush_seconds", "flush", 3},
        {"mib_read", "MiB read", 0},
        {"mib_written", "MiB written", 0},
        {"waits", "waits", 0},
        {"wait_p50_us", "p50 us", 0},
        {"wait_p90_us", "p90 us", 0},
        {"wait_p99_us", "p99 us", 0},
        {0},
    };
    cJSON_AddNumberToObject(results, "page_size", (double)summary->page_size);
    struct table table = table_new(results, "phases", columns);
    for (size_t i = 0; i < WORKLOAD_COUNT; i++) {
        if (!(options->workloads & 1u << i))
            continue;
        add_side_row(&table, i, "spill", &summary->of[i].spill, options->pairs);
        if (!options->is_spill_only)
            add_side_row(&table, i, "mmap", &summary->of[i].mapping, options->pairs);
    }
    show(
        options, &table,
        "%.0f MiB of data, every word verified; spill has %.0f MiB in pages of %zu KiB. Medians of "
        "%zu.\nEach phase starts cold. Its flush writes what is left dirty. A wait is an update, "
        "or a\n4 KiB step of a sweep, that took over %d us.",
        in_mib(options->size), in_mib(options->config.ram), summary->page_size / KIB,
        options->pairs, SHORTEST_WAIT_NS / 1000);
}

static void show_disk(const struct options *options, const struct summary *summary, cJSON *results)
{
    static const struct column columns[] = {
        {"direction", "direction", 0},
        {"mib_per_second", "MiB/s", 0},
        {"min", "min", 0},
        {"max", "max", 0},
        {0},
    };
    struct table table = table_new(results, "disk", columns);
    table_text(&table, "read");
    table_spread(&table, &summary->disk_read);
    table_text(&table, "write");
    table_spread(&table, &summary->disk_write);
    show(options, &table, "The disk by itself: direct I/O in requests of 1 MiB, eight at a time.");
}

static void write_plot(const struct options *options, const struct summary *summary, FILE *out)
{
    struct bar bars[WORKLOAD_COUNT];
    size_t count = 0;
    for (size_t i = 0; i < WORKLOAD_COUNT; i++)
        if (options->workloads & 1u << i)
            bars[count++] = (struct bar){workload_names[i], &summary->of[i].ratios, targets[i]};

    char title[128];
    snprintf(title, sizeof title, "%.0f MiB of data: spill in %.0f MiB against mmap in all the RAM",
             in_mib(options->size), in_mib(options->config.ram));
    plot_ratios(out, title, bars, count);
    must_close(out, options->plot);
}

void bench_mmap(const struct options *options, cJSON *results)
{
    static struct summary summary;
    FILE *plot = options->plot ? must_create(options->plot) : NULL; /* fails before the long part */
    for (size_t pair = 0; pair < options->pairs; pair++) {
        show_progress("mmap", pair, options->pairs);
        run_pair(options, &summary);
    }
    show_progress("mmap", options->pairs, options->pairs);

    show_phases(options, &summary, results);
    if (!options->is_spill_only) {
        show_disk(options, &summary, results);
        show_ratios(options, &summary, results);
    }
    if (plot)
        write_plot(options, &summary, plot);
}
