/* Compares with counts that another program computed for public traces, if those are at hand. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "shell.h"

struct known_row {
    char trace[32], frames[16], policy[16], misses[16], writebacks[16];
};

static struct known_row rows[512];
static size_t row_count;

TestSuite(known_counts, .timeout = 500, .init = shell_enter_scratch_folder,
          .fini = shell_remove_scratch_folder);

static void load_rows_or_skip(void)
{
    if (shell("tail -n +2 \"$SPILL_TEST_TRACES/expected.tsv\"") != 0) {
        fprintf(stderr, "%s skipped: there is no ../shared/traces\n", criterion_current_test->name);
        cr_skip_test();
    }
    for (char *line = strtok(shell_result.out, "\n"); line; line = strtok(NULL, "\n")) {
        struct known_row *row = &rows[row_count++];

        cr_assert_lt(row_count, COUNT_OF(rows));
        cr_assert_eq(sscanf(line, "%31s %15s %15s %15s %15s", row->trace, row->frames, row->policy,
                            row->misses, row->writebacks),
                     5);
    }
    cr_assert_gt(row_count, 0);
}

/* Returns "MISSES,WRITEBACKS". */
static const char *replay_row(const struct known_row *row, const char *policy, const char *flags)
{
    return output_of("spill replay \"$SPILL_TEST_TRACES/%s.trace.gz\" --policy %s --frames %s "
                     "--csv %s | tail -1 | cut -d, -f4,5",
                     row->trace, policy, row->frames, flags);
}

static void expect_row(const struct known_row *row, const char *flags)
{
    char expected[64];

    snprintf(expected, sizeof(expected), "%s,%s\n", row->misses,
             strcmp(row->writebacks, "-") == 0 ? "" : row->writebacks);
    cr_expect_str_eq(replay_row(row, row->policy, flags), expected, "%s, %s, %s frames: %s",
                     row->trace, row->policy, row->frames, shell_result.out);
}

Test(known_counts, simulation_gives_every_row)
{
    load_rows_or_skip();
    for (size_t i = 0; i < row_count; i++)
        expect_row(&rows[i], "");
}

/* All of the rows take minutes, so this keeps to the pool sizes that fault less. */
Test(known_counts, real_faults_give_the_fifo_and_clock_rows)
{
    load_rows_or_skip();
    for (size_t i = 0; i < row_count; i++) {
        const struct known_row *row = &rows[i];
        bool exact_live = strcmp(row->policy, "fifo") == 0 || strcmp(row->policy, "clock") == 0;
        bool headline = strcmp(row->trace, "gcc") == 0 && strcmp(row->frames, "64") == 0 &&
                        strcmp(row->policy, "clock") == 0;

        if (exact_live && (headline || strtol(row->misses, NULL, 10) < 2000))
            expect_row(row, "--live");
    }
}

Test(known_counts, s3_fifo_has_at_most_85_percent_of_clocks_misses)
{
    double log_sum = 0, count = 0;

    load_rows_or_skip();
    for (size_t i = 0; i < row_count; i++) {
        if (strcmp(rows[i].policy, "clock") != 0)
            continue;
        log_sum +=
            log(strtod(replay_row(&rows[i], "s3-fifo", ""), NULL) / strtod(rows[i].misses, NULL));
        count++;
    }
    cr_assert_leq(exp(log_sum / count), 0.85);
}
