#include "host.h"

TestSuite(fifo, .timeout = 10, .fini = host_stop);
TestSuite(clock, .timeout = 10, .fini = host_stop);
TestSuite(lru, .timeout = 10, .fini = host_stop);
TestSuite(second_chance, .timeout = 10, .fini = host_stop);

Test(fifo, evicts_in_order_of_arrival_and_hides_nothing)
{
    host_start("fifo", 4);
    host_touch(0);
    cr_assert_str_eq(victims_text(3), "0 1 2");
    cr_assert(host.bits[3] & FRAME_REFERENCED);
}

Test(clock, a_referenced_page_loses_its_bit_and_goes_to_the_rear)
{
    host_start("clock", 4);
    host.bits[2] = 0;
    cr_assert_eq(policy_evict(policy), 2);
    cr_assert_str_eq(queue_text(0), "3 0 1");
    cr_assert_eq(host.bits[0] | host.bits[1], 0);
    cr_assert_eq(host.bits[3], FRAME_REFERENCED);
    cr_assert_eq(host.counters.active_scanned, 3);
}

Test(clock, with_every_page_referenced_the_oldest_goes)
{
    host_start("clock", 4);
    cr_assert_str_eq(victims_text(2), "0 1");
}

Test(lru, evicts_in_order_of_last_observed_reference)
{
    host_start("lru", 5);
    host_touch(1);
    policy_period(policy);
    host_touch(0);
    host_touch(3);
    cr_assert_str_eq(victims_text(5), "2 4 1 0 3");
}

Test(lru, a_period_hides_every_page)
{
    host_start("lru", 3);
    policy_period(policy);
    cr_assert_eq(host.bits[0] | host.bits[1] | host.bits[2], 0);
}

Test(lru, a_hot_page_survives_though_only_hidden_pages_are_observed)
{
    host_start("lru", 16);
    for (uint64_t key = 16; key < 200; key++) {
        uint32_t victim = policy_evict(policy);

        cr_assert_neq(victim, 5);
        host_admit(victim, key);
        if (!(host.bits[5] & FRAME_REFERENCED))
            host_touch(5);
    }
}

Test(lru, a_page_that_could_not_be_hidden_is_not_taken_for_idle)
{
    host_start("lru", 4);
    host.bits[0] |= FRAME_HELD;
    policy_period(policy);
    host.bits[0] &= (uint8_t)~FRAME_HELD;
    cr_assert_str_eq(victims_text(4), "1 2 3 0");
}

Test(second_chance, takes_unreferenced_then_clean_then_dirty_each_oldest_first)
{
    host_start("second-chance", 6);
    policy_period(policy);
    host.bits[0] = host.bits[3] = FRAME_REFERENCED | FRAME_DIRTY;
    host.bits[1] = host.bits[4] = FRAME_REFERENCED;
    host.bits[2] = FRAME_DIRTY;
    cr_assert_str_eq(victims_text(6), "2 5 1 4 0 3");
}

Test(second_chance, only_a_period_clears_bits_and_it_restarts_the_search)
{
    host_start("second-chance", 4);
    host.bits[0] |= FRAME_DIRTY;
    cr_assert_eq(policy_evict(policy), 1);
    cr_assert(host.bits[0] & host.bits[2] & host.bits[3] & FRAME_REFERENCED);
    policy_period(policy);
    cr_assert_eq(policy_evict(policy), 0);
}

Test(second_chance, a_clean_arrival_is_found_after_the_cursors_ran_out)
{
    host_start("second-chance", 3);
    host.bits[0] = host.bits[1] = host.bits[2] = FRAME_REFERENCED | FRAME_DIRTY;
    cr_assert_eq(policy_evict(policy), 0);
    host_admit(0, 9);
    cr_assert_str_eq(victims_text(3), "0 1 2");
}
