#include "policy/working_set.h"

#include <criterion/criterion.h>

#include "policy/random.h"

static struct working_set set;

TestSuite(working_set, .timeout = 10);

Test(working_set, a_page_counts_once_and_for_delta_quanta)
{
    uint64_t history = 0;

    working_set_reference(&set, &history);
    working_set_reference(&set, &history);
    for (int age = 0; age < 600; age++) {
        cr_assert_eq(working_set_size(&set, 3), age < 3);
        cr_assert_eq(working_set_size(&set, WORKING_SET_MAX_DELTA), age < WORKING_SET_MAX_DELTA);
        working_set_next_quantum(&set);
    }
}

Test(working_set, sizes_match_a_plain_count_through_references_and_frees)
{
    enum { PAGES = 300 };
    uint64_t histories[PAGES] = {0}, random = 3;
    int live_until[PAGES] = {0};
    const int delta = 200;

    for (int quantum = 0; quantum < 3000; quantum++) {
        int used = random_between(&random, 0, PAGES - 1);
        int freed = random_between(&random, 0, PAGES - 1);
        uint32_t expected = 0;

        working_set_reference(&set, &histories[used]);
        live_until[used] = quantum + delta;
        working_set_forget(&set, &histories[freed]);
        live_until[freed] = 0;
        for (int page = 0; page < PAGES; page++)
            expected += live_until[page] > quantum;
        cr_assert_eq(working_set_size(&set, delta), expected);
        working_set_next_quantum(&set);
    }
}

struct three {
    uint32_t pages[3];
};

static void assert_shares(struct three wanted, uint32_t frames, struct three expected)
{
    struct working_set sets[3] = {0};

    for (int i = 0; i < 3; i++) {
        sets[i].wanted = wanted.pages[i];
        sets[i].next = i < 2 ? &sets[i + 1] : NULL;
    }
    working_set_share(sets, frames, 8);
    for (int i = 0; i < 3; i++)
        cr_assert_eq(sets[i].allowance, expected.pages[i], "set %d got %u", i, sets[i].allowance);
}

Test(working_set, sets_that_fit_get_what_they_want_and_at_least_the_minimum)
{
    assert_shares((struct three){{0, 20, 50}}, 100, (struct three){{8, 20, 50}});
}

Test(working_set, the_largest_sets_are_cut_first_and_no_frame_is_left_over)
{
    assert_shares((struct three){{UINT32_MAX, 20, 10}}, 100, (struct three){{70, 20, 10}});
    assert_shares((struct three){{900, 21, 500}}, 100, (struct three){{40, 21, 39}});
}

Test(working_set, no_set_starves_in_a_tiny_pool)
{
    assert_shares((struct three){{50, 0, 50}}, 6, (struct three){{2, 2, 2}});
    assert_shares((struct three){{50, 0, 50}}, 2, (struct three){{1, 1, 1}});
}
