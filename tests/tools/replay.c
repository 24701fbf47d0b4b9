#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "shell.h"

#define HEADER "policy,frames,references,misses,writebacks\n"

static void write_traces(void)
{
    shell_enter_scratch_folder();
    write_file("belady", "1\n2\n3\n4\n1\n2\n5\n1\n2\n3\n4\n5\n");
    /* 150 pages, the low ones used most; a fifth of the references write. */
    output_of("awk 'BEGIN { x = 1; for (i = 0; i < 20000; i++) { x = x * 75 %% 65537; "
              "printf \"%%08x %%s\\n\", int(150 * (x / 65537) ^ 3) * 4096, "
              "x %% 5 ? \"R\" : \"W\" } }' > skewed");
}

TestSuite(replay, .timeout = 120, .init = write_traces, .fini = shell_remove_scratch_folder);

static long misses(const char *arguments)
{
    return strtol(output_of("spill replay --csv %s | tail -1 | cut -d, -f4", arguments), NULL, 10);
}

Test(replay, shows_beladys_anomaly)
{
    cr_assert_str_eq(output_of("spill replay belady --policy fifo,lru,opt --frames 3,4 --csv"),
                     HEADER "fifo,3,12,9,0\nfifo,4,12,10,0\nlru,3,12,10,0\nlru,4,12,8,0\n"
                            "opt,3,12,7,\nopt,4,12,6,\n");
}

Test(replay, a_writeback_is_the_eviction_of_a_dirty_page)
{
    write_file("trace", "a000 W\nb000 R\na000 R\nb000 R\nb000 W\n");
    cr_assert_str_eq(output_of("spill replay trace --policy clock --frames 1 --csv"),
                     HEADER "clock,1,5,4,1\n");
}

Test(replay, the_table_has_a_summary_and_rates)
{
    const char *table = output_of("spill replay belady --policy fifo --frames 3");

    cr_assert_not_null(strstr(table, "12 references to 5 distinct pages"));
    cr_assert_not_null(strstr(table, "75.00%"));
}

Test(replay, sizes_double_step_or_follow_the_trace)
{
    const char *sizes = "--policy fifo --csv | tail -n +2 | cut -d, -f2 | xargs";

    cr_assert_str_eq(output_of("spill replay belady --frames 2..9,10..30:10 %s", sizes),
                     "2 4 8 10 20 30\n");
    cr_assert_str_eq(output_of("spill replay skewed %s", sizes), "8 16 32 64 128 256\n");
}

Test(replay, no_policy_beats_opt)
{
    for (int frames = 1; frames < 150; frames *= 3) {
        long fewest = strtol(output_of("spill replay skewed --frames %d --csv | tail -n +2 | "
                                       "grep -v ^opt | cut -d, -f4 | sort -n",
                                       frames),
                             NULL, 10);
        char arguments[64];

        snprintf(arguments, sizeof(arguments), "skewed --policy opt --frames %d", frames);
        cr_assert_leq(misses(arguments), fewest);
    }
}

Test(replay, once_every_page_fits_only_first_uses_miss)
{
    cr_assert_str_eq(
        output_of("spill replay skewed --frames 150,2000000000 --csv | cut -d, -f4 | uniq"),
        "misses\n150\n");
}

Test(replay, reads_gzip_and_pipes)
{
    long expected = misses("skewed --policy lru --frames 20");

    output_of("gzip -k skewed");
    cr_assert_eq(misses("skewed.gz --policy lru --frames 20"), expected);
    cr_assert_eq(misses("- --policy lru --frames 20 < skewed.gz"), expected);
    assert_refused("head -c 5000 skewed.gz | spill replay", 1, "cut short");
}

Test(replay, seeds_and_tunables_change_results_repeatably)
{
    long plain = misses("skewed --policy bon-chance --frames 40");

    cr_assert_eq(misses("skewed --policy bon-chance --frames 40"), plain);
    cr_assert_neq(misses("skewed --policy bon-chance --frames 40 --seed 2"), plain);
    cr_assert_neq(misses("skewed --policy bon-chance --frames 40 --tunables pos_modifier=7"),
                  plain);
    cr_assert_neq(misses("skewed --policy bon-chance --frames 40 --tunables act_count_min=9"),
                  plain);
    cr_assert_neq(misses("skewed --policy bon-chance --frames 40 --tunables period=50"), plain);
}

/* With 64 frames, page 65 makes freebsd free pages 1 to 4, and reuse the frame freed last. */
Test(replay, a_freed_page_comes_back_without_a_miss_until_its_frame_is_reused)
{
    output_of("(seq 65; echo 1) > first; (seq 65; echo 4) > last");
    cr_assert_eq(misses("first --policy freebsd --frames 64"), 65);
    cr_assert_eq(misses("last --policy freebsd --frames 64"), 66);
    cr_assert_eq(misses("first --policy fifo --frames 64"), 66);
}

Test(replay, an_allowance_starts_at_the_minimum_and_follows_delta)
{
    const char *loop = "loop --policy lru --frames 100 --working-sets --tunables quantum=10";
    char arguments[256];

    /* The review after 100 references sees 10 * delta pages of a loop over 30. */
    output_of("for i in $(seq 20); do seq 30; done > loop");
    snprintf(arguments, sizeof(arguments), "%s,delta=2", loop);
    cr_assert_eq(misses(arguments), 600);
    snprintf(arguments, sizeof(arguments), "%s,delta=3", loop);
    cr_assert_eq(misses(arguments), 100 + 30 - 8);
}

Test(replay, memory_does_not_grow_with_references)
{
    struct rusage usage[2];

    for (int i = 0; i < 2; i++) {
        int references = i ? 9000000 : 1500000;
        char row[64];

        snprintf(row, sizeof(row), "lru,2,%d,%d,0\n", references, references);
        cr_assert_not_null(strstr(output_of("yes '1\n2\n3' 2>/dev/null | head -n %d | "
                                            "spill replay --policy lru --frames 2 --csv",
                                            references),
                                  row));
        getrusage(RUSAGE_CHILDREN, &usage[i]);
    }
    cr_assert_lt(usage[1].ru_maxrss, usage[0].ru_maxrss + 2048);
}

Test(replay, real_faults_give_the_simulated_counts_for_fifo_and_clock)
{
    const char *sweep = "head -1500 skewed | spill replay --policy fifo,clock --frames 8,40 --csv";

    cr_assert_str_empty(output_of("%s > simulated && %s --live | diff simulated -", sweep, sweep));
}

Test(replay, live_lru_comes_close_to_exact_lru)
{
    output_of("head -3000 skewed > short");
    long exact = misses("short --policy lru --frames 64");

    cr_assert_leq(labs(misses("short --policy lru --frames 64 --live") - exact), exact / 20);
}

Test(replay, a_page_size_merges_neighbours)
{
    cr_assert_eq(misses("skewed --policy fifo --frames 150 --page-size 8KiB"), 75);
}

Test(replay, mistakes_are_named_with_the_valid_choices)
{
    assert_refused("spill replay belady --policy lfu", 2, "unknown policy 'lfu'; choose from");
    cr_assert_not_null(strstr(shell_result.err, "bon-chance"));
    assert_refused("spill replay belady --frams 3", 2, "'--frams'; choose from --policy, --frames");
    assert_refused("spill replay belady -x", 2, "unknown option '-x'");
    assert_refused("spill replay belady --frames", 2, "--frames needs a value");
    assert_refused("spill replay belady --frames 0", 2, "not '0'");
    assert_refused("spill replay belady --frames 9..3", 2, "backwards");
    assert_refused("spill replay belady --frames 3 4", 2, "commas");
    assert_refused("spill replay belady --format csv", 2, "choose from auto, hex");
    assert_refused("spill replay belady --page-size 3000", 2, "power of two");
    assert_refused("spill replay belady --tunables luck=1", 2, "choose from act_count_min");
    assert_refused("spill replay belady --tunables delta=0", 2, "from 1 to 255");
    assert_refused("spill replay belady --policy opt --live", 2, "--live");
    assert_refused("spill replay belady --live --tunables luck=1", 1, "luck");
    assert_refused("spill replay absent", 1, "absent: cannot open");
    assert_refused("spill replay .", 1, "directory");
    assert_refused("seq 1100000 | TMPDIR=absent spill replay", 1, "set TMPDIR");
}
