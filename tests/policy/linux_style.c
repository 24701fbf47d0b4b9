#include "host.h"
#include "policy/active_inactive.h"

static const char *const both[] = {"two-list", "counter-clock"};

TestSuite(linux_style, .timeout = 10, .fini = host_stop);

Test(linux_style, new_pages_start_active_and_nothing_moves_without_a_shortage)
{
    for (int i = 0; i < 2; i++) {
        host_start(both[i], 3);
        policy_period(policy);
        policy_period(policy);
        cr_assert_str_eq(queue_text(ACTIVE), "0 1 2");
        cr_assert_eq(host.counters.active_to_inactive, 0);
    }
}

Test(linux_style, the_active_scan_rotates_the_referenced_and_deactivates_the_rest)
{
    for (int i = 0; i < 2; i++) {
        host_start(both[i], 9);
        host.bits[1] = host.bits[3] = host.bits[4] = host.bits[5] = 0;
        cr_assert_eq(policy_evict(policy), 1);
        cr_assert_str_eq(queue_text(INACTIVE), "3 4");
        cr_assert_str_eq(queue_text(ACTIVE), "5 6 7 8 0 2");
        cr_assert_eq(host.bits[0] | host.bits[2], 0);
        cr_assert(policy_is_inactive(policy, 3) && !policy_is_inactive(policy, 5));
        cr_assert_eq(host.counters.active_scanned, 5);
        cr_assert_eq(host.counters.active_to_inactive, 3);
    }
}

Test(linux_style, the_inactive_scan_activates_the_referenced_and_evicts_even_the_dirty)
{
    for (int i = 0; i < 2; i++) {
        host_start(both[i], 30);
        cr_assert_eq(policy_evict(policy), 0);
        host_touch(1);
        host.bits[2] = FRAME_DIRTY;
        cr_assert_eq(policy_evict(policy), 2);
        cr_assert_not(policy_is_inactive(policy, 1));
        cr_assert_eq(queue_next(policy, 1), NO_FRAME);
        cr_assert_eq(host.counters.inactive_to_active, 1);
        cr_assert_eq(host.counters.inactive_scanned, 3);
    }
}

Test(linux_style, a_counter_gathers_references_and_saturates)
{
    host_start("counter-clock", 1);
    for (int periods = 1; periods < 300; periods++) {
        host_touch(0);
        policy_period(policy);
        cr_assert_eq(score_of(0), periods < 7 ? periods : 7);
        cr_assert_eq(host.bits[0], 0);
    }
}

Test(linux_style, each_scan_takes_one_from_a_counter)
{
    host_start("counter-clock", 2);
    queue_node(policy, 0)->score = 5;
    queue_node(policy, 1)->score = 2;
    host.bits[1] = 0;
    cr_assert_eq(policy_evict(policy), 1);
    cr_assert_eq(score_of(0), 5 + 1 - 3);
}
