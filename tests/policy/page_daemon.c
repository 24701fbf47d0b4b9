#include <limits.h>

#include "host.h"
#include "policy/active_inactive.h"

enum { DRAWS = 32000 };

static const char *const variants[] = {"freebsd", "slim-chance", "bon-chance"};

TestSuite(daemon, .timeout = 20, .fini = host_stop);

static void set_count(uint32_t frame, int count)
{
    queue_node(policy, frame)->score = (uint8_t)count;
}

/* Frames 0..frames-1, unreferenced and in that order, whatever the variant's own positions. */
static void start_idle(const char *name, uint32_t frames, int count)
{
    host_start(name, frames);
    host_forget_references();
    for (uint32_t frame = 0; frame < frames; frame++) {
        queue_move(policy, frame, ACTIVE, QUEUE_REAR);
        set_count(frame, count);
    }
}

static int count_after_a_pass(const char *name, int count, uint8_t bits)
{
    start_idle(name, 1, count);
    host.bits[0] = bits;
    policy_period(policy);
    cr_assert_eq(host.bits[0], 0);
    cr_assert_eq(policy_is_inactive(policy, 0), score_of(0) == 0);
    return score_of(0);
}

Test(daemon, a_referenced_page_gains_4_up_to_64)
{
    for (int i = 0; i < 3; i++) {
        cr_assert_eq(count_after_a_pass(variants[i], 10, FRAME_REFERENCED), 14);
        cr_assert_eq(count_after_a_pass(variants[i], 62, FRAME_REFERENCED), 64);
    }
}

Test(daemon, an_unreferenced_page_decays_and_is_deactivated_at_zero)
{
    for (int count = 1; count <= 64; count++) {
        cr_assert_eq(count_after_a_pass("freebsd", count, 0), count - 1);
        cr_assert_eq(count_after_a_pass("slim-chance", count, 0), count / 2);
        cr_assert_eq(count_after_a_pass("bon-chance", count, 0), count < 2 ? 0 : count / 2 - 1);
    }
}

Test(daemon, a_period_visits_each_page_once_and_requeues_it_at_the_variants_end)
{
    static const char *const order[] = {"0 1 2 3", "3 2 1 0", "3 2 1 0"};

    for (int i = 0; i < 3; i++) {
        start_idle(variants[i], 4, 40);
        policy_period(policy);
        cr_assert_eq(host.counters.active_scanned, 4);
        cr_assert_str_eq(queue_text(ACTIVE), order[i], "%s", variants[i]);
    }
}

Test(daemon, new_pages_join_at_the_variants_end)
{
    static const char *const order[] = {"0 1 2", "2 1 0", "0 1 2"};

    for (int i = 0; i < 3; i++) {
        host_start(variants[i], 3);
        cr_assert_str_eq(queue_text(ACTIVE), order[i], "%s", variants[i]);
    }
}

Test(daemon, a_shortage_scans_only_until_the_inactive_target)
{
    for (int i = 0; i < 3; i++) {
        start_idle(variants[i], 30, 1);
        cr_assert_lt(policy_evict(policy), 10);
        cr_assert_eq(host.counters.active_scanned, 10);
        cr_assert_eq(queue_length(policy, INACTIVE), 9);
    }
}

/* Of five inactive pages the first is referenced, and the second is dirty. */
static void reactivate_frame_0(const char *name, int count)
{
    start_idle(name, 7, count);
    for (uint32_t frame = 0; frame < 5; frame++)
        queue_move(policy, frame, INACTIVE, QUEUE_REAR);
    host.bits[0] = FRAME_REFERENCED;
    host.bits[1] = FRAME_DIRTY;
    host.tunables.act_count_min = -100; /* takes the luck out of bon-chance */
    cr_assert_eq(policy_evict(policy), 1);
    cr_assert_eq(host.bits[0], 0);
    cr_assert_eq(host.counters.inactive_to_active, 1);
}

Test(daemon, a_referenced_inactive_page_is_activated_and_gains_4)
{
    static const char *const order[] = {"5 6 0", "0 5 6", "5 6 0"};
    static const int counts[] = {5 + 4, 5 + 4, 0 + 4};

    for (int i = 0; i < 3; i++) {
        reactivate_frame_0(variants[i], 0);
        cr_assert_str_eq(queue_text(ACTIVE), order[i], "%s", variants[i]);
        cr_assert_eq(score_of(0), counts[i], "%s", variants[i]);
    }
}

Test(daemon, activation_gives_at_least_5)
{
    for (int i = 0; i < 2; i++) {
        host_start(variants[i], 1);
        cr_assert_eq(score_of(0), 5);
        reactivate_frame_0(variants[i], 20);
        cr_assert_eq(score_of(0), 24);
    }
}

Test(daemon, bon_chance_draws_counts_uniformly_from_1_to_32_plus_its_minimum)
{
    for (int minimum = 0; minimum <= 10; minimum += 10) {
        int seen[256] = {0};

        host_start("bon-chance", 0);
        host.tunables.act_count_min = minimum;
        for (uint32_t frame = 0; frame < DRAWS; frame++) {
            host_admit(frame, frame);
            seen[score_of(frame)]++;
        }
        for (int count = 0; count < 256; count++) {
            bool possible = count > minimum && count <= minimum + 32;

            cr_assert_float_eq(seen[count], possible ? DRAWS / 32.0 : 0, possible ? 130 : 0.5,
                               "count %d was drawn %d times", count, seen[count]);
        }
    }
}

Test(daemon, no_tunable_takes_a_count_beyond_64)
{
    host_start("bon-chance", 0);
    host.tunables.act_count_min = INT_MAX;
    host_admit(0, 0);
    cr_assert_eq(score_of(0), 64);
}

/* Frame 0 is deactivated first, so whatever ends up ahead of it went to the front. */
static double share_deactivated_to_the_front(const char *name, int pos_modifier)
{
    int ahead = 0;

    start_idle(name, DRAWS + 1, 1);
    host.tunables.pos_modifier = pos_modifier;
    policy_period(policy);
    for (uint32_t frame = queue_front(policy, INACTIVE); frame != 0;
         frame = queue_next(policy, frame))
        ahead++;
    return (double)ahead / DRAWS;
}

Test(daemon, deactivated_pages_go_to_the_variants_end)
{
    cr_assert_eq(share_deactivated_to_the_front("freebsd", 0), 0);
    cr_assert_eq(share_deactivated_to_the_front("slim-chance", 0), 1);
    cr_assert_float_eq(share_deactivated_to_the_front("bon-chance", 0), 0.3, 0.01);
}

Test(daemon, each_step_of_pos_modifier_is_worth_a_tenth)
{
    cr_assert_eq(share_deactivated_to_the_front("bon-chance", -3), 0);
    cr_assert_float_eq(share_deactivated_to_the_front("bon-chance", 2), 0.5, 0.01);
    cr_assert_eq(share_deactivated_to_the_front("bon-chance", 7), 1);
}

Test(daemon, freed_frames_go_to_the_variants_end)
{
    static const bool even[] = {true, false, true}, odd[] = {true, false, false};

    for (int i = 0; i < 3; i++) {
        host_start(variants[i], 0);
        cr_assert_eq(policy_frees_to_front(policy, 6), even[i], "%s", variants[i]);
        cr_assert_eq(policy_frees_to_front(policy, 7), odd[i], "%s", variants[i]);
    }
}

Test(daemon, default_periods)
{
    cr_assert_eq(policy_find("freebsd")->default_period, 600);
    cr_assert_eq(policy_find("slim-chance")->default_period, 10);
    cr_assert_eq(policy_find("bon-chance")->default_period, 10);
}
