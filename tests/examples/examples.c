/* The examples give the right answers, and really page. */
#include <stdio.h>
#include <stdlib.h>

#include "tools/shell.h"

TestSuite(examples, .init = shell_enter_scratch_folder, .fini = shell_remove_scratch_folder,
          .timeout = 240);

#define EXAMPLE(name) "\"$SPILL_TEST_BUILD/examples/" name "\" "
#define WORD_INDEX EXAMPLE("word-index")

static void assert_says(const char *output, const char *part)
{
    cr_assert_not_null(strstr(output, part), "no '%s' in:\n%s", part, output);
}

static double number_after(const char *output, const char *label)
{
    assert_says(output, label);
    return strtod(strstr(output, label) + strlen(label), NULL);
}

Test(examples, large_array_sums_numbers_that_are_mostly_on_disk)
{
    const char *output = output_of(EXAMPLE("large-array") "2>&1");
    assert_says(output, "the sum of 8388608 numbers is 35184367894528\n");
    cr_assert_geq(number_after(output, "MiB in RAM, "), 56);
}

Test(examples, tree_keeps_its_pointers)
{
    assert_says(output_of(EXAMPLE("tree") "2>&1"),
                "1234 squared is 1522756\nall the squares add up to 333332833333500000\n");
}

Test(examples, statistics_tell_a_good_loop_from_a_bad_one)
{
    assert_says(output_of(EXAMPLE("stats-in-a-test")), "0 when fresh, 8 by rows, 64 by strips");
}

#ifdef HAS_CPP
Test(examples, containers_hold_more_than_the_budget)
{
    const char *output = output_of(EXAMPLE("containers") "2>&1");
    assert_says(output, "the sum is 8000002000000\nline 42 of a long, long story\n");
    cr_assert_geq(number_after(output, "MiB in RAM, "), 30);
}
#endif

/* Indexes the folder both ways, compares the answers, and returns what the paged run printed. */
static const char *index_both_ways(const char *folder)
{
    return output_of(WORD_INDEX "--malloc %s >plain && " WORD_INDEX "%s >paged 2>said && "
                                "sed '/^index /q' plain >a && sed '/^index /q' paged >b && "
                                "diff a b >&2 && cat paged",
                     folder, folder);
}

static void assert_paged_in_a_quarter(const char *output)
{
    double budget = number_after(output, "\nbudget ");
    cr_assert_leq(budget, number_after(output, "\nindex ") / 4, "%s", output);
    cr_assert_gt(number_after(output, "\npaged in "), budget, "%s", output);
#ifndef SANITIZED
    cr_assert_leq(number_after(output, "\npeak RSS "), budget + 8, "%s", output);
#endif
}

Test(examples, word_index_of_real_headers_equals_the_one_from_malloc)
{
    assert_paged_in_a_quarter(index_both_ways("/usr/include/linux"));
}

Test(examples, word_index_stays_local_when_no_word_repeats)
{
    output_of("mkdir text && seq -f 'w%%g' 200000 >text/unique");
    const char *output = index_both_ways("text");
    assert_says(output, "200000 words, 200000 distinct, in 1 files");
    assert_paged_in_a_quarter(output);
    cr_assert_lt(number_after(output, "\nfaults "), 20000, "%s", output);
}

Test(examples, word_index_counts_words_and_passes_over_what_is_not_text)
{
    output_of("mkdir text && cd text && printf 'one two\\r\\ntwo 42 x' >a && echo 'two' >b && "
              "printf 'two\\0' >binary && : >empty && mkfifo fifo && ln -s . loop && ln -s a link");
    assert_says(index_both_ways("text"), "4 words, 2 distinct, in 2 files");
    assert_says(output_of(WORD_INDEX "--malloc text two three | tr -s ' '"),
                " two 2 3 text/a:1\n three 0 0\n");
}

Test(examples, word_index_explains_a_folder_that_it_cannot_use)
{
    assert_refused(WORD_INDEX "missing", 1, "cannot read 'missing': No such file");
    assert_refused("mkdir empty && " WORD_INDEX "empty", 1, "there is no text in 'empty'");
    assert_refused(WORD_INDEX "--fast", 2, "usage: word-index");
}
