#include "host.h"

enum { FRAMES = 100 };

TestSuite(s3_fifo, .timeout = 10, .fini = host_stop);

/* Leaves 1..90 in the main queue and 91..99 in the small one. */
static void start_with_a_full_main_queue(void)
{
    host_start("s3-fifo", FRAMES);
    for (uint32_t frame = 0; frame <= 90; frame++)
        host_touch(frame);
    cr_assert_eq(policy_evict(policy), 0);
}

Test(s3_fifo, a_page_used_again_moves_to_the_main_queue)
{
    host_start("s3-fifo", FRAMES);
    host_touch(0);
    cr_assert(policy_is_inactive(policy, 0));
    cr_assert_eq(policy_evict(policy), 1);
    cr_assert_not(policy_is_inactive(policy, 0));
}

Test(s3_fifo, a_scan_stays_in_a_tenth_of_the_pool)
{
    start_with_a_full_main_queue();
    host_admit(0, 1000);
    for (uint64_t key = 1001; key < 2000; key++) {
        uint32_t victim = policy_evict(policy);

        cr_assert(victim == 0 || victim > 90, "the scan took frame %u", victim);
        host_admit(victim, key);
    }
}

Test(s3_fifo, each_use_up_to_three_earns_a_round_of_the_main_queue)
{
    start_with_a_full_main_queue();
    for (int i = 0; i < 10; i++)
        host_touch(1);
    cr_assert_eq(score_of(1), 3);
    host_admit(0, 1000);
    host_admit(policy_evict(policy), 91); /* a ghost, so the small queue falls short */
    cr_assert_eq(policy_evict(policy), 2);
    cr_assert_eq(score_of(1), 2);
}

static bool returns_to_main_after(uint32_t other_evictions)
{
    host_start("s3-fifo", FRAMES);
    for (uint32_t i = 0; i <= other_evictions; i++)
        host_admit(policy_evict(policy), 1000 + i);
    host_admit(FRAMES, 0);
    return !policy_is_inactive(policy, FRAMES);
}

Test(s3_fifo, a_ghost_is_remembered_for_as_many_evictions_as_the_main_queue_is_long)
{
    cr_assert(returns_to_main_after(89));
    cr_assert_not(returns_to_main_after(90));
}

Test(s3_fifo, a_new_page_is_hidden_before_it_is_judged_but_not_at_once)
{
    host_start("s3-fifo", FRAMES);
    policy_evict(policy);
    cr_assert_eq(host.bits[94], 0);
    cr_assert_eq(host.bits[95], FRAME_REFERENCED);
}
