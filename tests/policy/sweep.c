#include "host.h"

#include <string.h>

/* FRAMES is few enough that each frame is a group of its own. */
enum { FRAMES = 12, SETTLED = 0, NEWCOMERS = 1, NEW_KEYS = 1 << 20 };

TestSuite(sweep, .timeout = 10, .fini = host_stop);

static uint64_t next_key = NEW_KEYS;

/* Dirty pages are left to the hands. */
static void start_dirty(uint32_t frames)
{
    host_start("sweep", frames);
    memset(host.bits, FRAME_REFERENCED | FRAME_DIRTY, frames);
}

static uint32_t replace(unsigned bits)
{
    uint32_t victim = policy_evict(policy);
    host_admit(victim, next_key++);
    host.bits[victim] |= (uint8_t)bits;
    return victim;
}

static bool is_hidden(uint32_t frame)
{
    return !(host.bits[frame] & FRAME_REFERENCED);
}

static uint32_t count_hidden(uint32_t frames)
{
    uint32_t hidden = 0;
    for (uint32_t frame = 0; frame < frames; frame++)
        hidden += is_hidden(frame);
    return hidden;
}

Test(sweep, is_the_default)
{
    cr_assert_str_eq(policy_classes[0]->name, "sweep");
}

Test(sweep, victims_go_in_the_order_of_their_frames_not_of_their_arrival)
{
    host_start("sweep", 0);
    for (uint32_t frame = FRAMES; frame-- > 0;) {
        host_admit(frame, frame);
        host.bits[frame] |= FRAME_DIRTY;
    }
    cr_assert_str_eq(victims_text(5), "0 1 2 3 4");
}

Test(sweep, the_leading_hand_hides_pages_half_a_lap_ahead)
{
    start_dirty(FRAMES);
    cr_assert_eq(policy_evict(policy), 0);
    cr_assert(is_hidden(FRAMES / 2 - 1));
    cr_assert_not(is_hidden(FRAMES / 2));
}

Test(sweep, a_page_that_is_touched_between_the_hands_or_held_stays)
{
    start_dirty(FRAMES);
    cr_assert_eq(policy_evict(policy), 0);
    host_touch(1);
    host.bits[3] |= FRAME_HELD;
    cr_assert_str_eq(victims_text(2), "2 4");
}

Test(sweep, a_page_that_keeps_passing_is_tested_after_one_two_and_then_four_laps)
{
    enum { HOT = FRAMES - 1 };
    const int expected[] = {0, 1, 3, 7, 11};
    size_t tests = 0;
    start_dirty(FRAMES);
    for (int lap = 0; lap < 12; lap++) {
        for (uint32_t frame = 0; frame < HOT; frame++) {
            cr_assert_eq(replace(FRAME_DIRTY), frame);
            if (!is_hidden(HOT))
                continue;
            cr_assert(tests < 5 && expected[tests++] == lap, "tested in lap %d", lap);
            host_touch(HOT);
        }
    }
    cr_assert_eq(tests, 5);
}

Test(sweep, new_pages_are_only_sampled_while_few_of_them_pass)
{
    enum { MANY = 1024, LAPS = 16 };
    start_dirty(MANY);
    replace(FRAME_DIRTY);
    cr_assert_geq(count_hidden(MANY), MANY / 2 - 1);

    uint32_t hidden = 0;
    for (int lap = 0; lap < 2 + LAPS; lap++) {
        for (int i = 0; i < MANY; i++)
            replace(FRAME_DIRTY);
        hidden += lap < 2 ? 0 : count_hidden(MANY);
    }
    cr_assert(hidden > 0 && hidden < LAPS * MANY / 2 / 4, "%u were hidden", hidden);
}

Test(sweep, a_newcomer_that_is_still_clean_goes_without_a_test)
{
    host_start("sweep", FRAMES);
    host.bits[0] |= FRAME_DIRTY;
    host.bits[1] |= FRAME_HELD;
    host.bits[2] |= FRAME_EARLY;
    cr_assert_eq(policy_evict(policy), 3);
    cr_assert_str_eq(queue_text(SETTLED), "0 1 2");
    cr_assert_eq(count_hidden(FRAMES), 0);
}

Test(sweep, clean_newcomers_go_in_whole_runs)
{
    enum { MANY = 2048, RUN = 128 };
    host_start("sweep", MANY);
    uint32_t expected = 0;
    while (count_hidden(MANY) == 0 && policy_evict(policy) == expected)
        expected++;
    cr_assert(expected > MANY / 2 && expected % RUN == 0, "the run ended at %u", expected);
}

Test(sweep, a_page_that_is_soon_missed_settles_at_once)
{
    host_start("sweep", FRAMES);
    cr_assert_str_eq(victims_text(2), "0 1");
    host_admit(0, 0);
    host_admit(1, NEW_KEYS);
    cr_assert_eq(queue_of(policy, 0), SETTLED);
    cr_assert_eq(queue_of(policy, 1), NEWCOMERS);
}

Test(sweep, a_scan_reuses_its_own_frames_but_not_for_ever)
{
    enum { POOL = 100, STALE = 80 };
    host_start("sweep", POOL);
    memset(host.bits, FRAME_DIRTY, STALE);
    int evictions = 0;
    while (replace(0) >= STALE && evictions < 10 * POOL)
        evictions++;
    cr_assert(evictions > 2 * POOL && evictions < 4 * POOL, "after %d evictions", evictions);
}

static void start_scattered(uint32_t frames)
{
    start_dirty(frames);
    memset(host.bits, FRAME_REFERENCED | FRAME_DIRTY | FRAME_SCATTERED, frames);
}

static void offer_only(uint32_t frame)
{
    host.offers[0] = frame;
    host.offer_count = 1;
}

Test(sweep, a_scattered_victim_is_traded_for_the_first_offer_that_is_not_held)
{
    start_scattered(FRAMES);
    host.bits[10] |= FRAME_HELD;
    offer_only(9);
    host.offers[host.offer_count++] = 10;
    cr_assert_str_eq(victims_text(2), "9 1");
    cr_assert_neq(strstr(queue_text(SETTLED), "0"), NULL);
}

Test(sweep, other_victims_are_not_traded)
{
    start_dirty(FRAMES);
    offer_only(9);
    cr_assert_eq(policy_evict(policy), 0);
}

Test(sweep, a_page_that_was_soon_missed_is_not_given_in_trade)
{
    start_scattered(FRAMES);
    offer_only(9);
    cr_assert_eq(policy_evict(policy), 9);
    host_admit(9, 9);
    offer_only(9);
    cr_assert_eq(policy_evict(policy), 1);
}

Test(sweep, trading_stops_once_scattered_pages_prove_to_be_used_again)
{
    enum { MANY = 1024 };
    start_scattered(MANY);
    int evictions = 0;
    do {
        /* Every other page is touched all the time, and no offer can be taken. */
        for (uint32_t frame = 0; frame < MANY; frame += 2)
            host.bits[frame] |= FRAME_REFERENCED;
        offer_only(NO_FRAME);
        replace(FRAME_DIRTY | FRAME_SCATTERED);
    } while (host.offer_count == 0 && ++evictions < 8 * MANY);
    cr_assert(evictions > MANY / 2 && evictions < 8 * MANY, "after %d evictions", evictions);
}

/* Every other victim comes straight back. Returns how many of those skipped the queue. */
static int miss_soon(int times, uint64_t *keys, bool are_used_again)
{
    int heeded = 0;
    while (times-- > 0) {
        uint32_t victim = policy_evict(policy);
        uint32_t settled = queue_length(policy, SETTLED);
        host.bits[victim] = FRAME_REFERENCED | FRAME_DIRTY | FRAME_SCATTERED;
        if (times % 2)
            keys[victim] = next_key++;
        policy_admit(policy, victim, keys[victim]);
        heeded += queue_length(policy, SETTLED) > settled;
        if (queue_length(policy, SETTLED) > settled && are_used_again)
            host.bits[victim] |= FRAME_HELD; /* which passes every test */
    }
    return heeded;
}

Test(sweep, scattered_pages_that_were_soon_missed_are_sampled_until_they_prove_hot)
{
    enum { MANY = 4096, RETURNS = 400 };
    static uint64_t keys[MANY];
    for (uint32_t frame = 0; frame < MANY; frame++)
        keys[frame] = frame;
    start_scattered(MANY);
    miss_soon(2 * MANY, keys, false);
    int heeded = miss_soon(2 * RETURNS, keys, false);
    cr_assert(heeded > RETURNS / 16 && heeded < RETURNS / 4, "%d", heeded);

    miss_soon(MANY + MANY / 2, keys, true);
    cr_assert_eq(miss_soon(2 * RETURNS, keys, true), RETURNS);
}

Test(sweep, the_frames_of_a_huge_page_are_hidden_together)
{
    start_dirty(FRAMES);
    /* A page that was soon missed starts hotter, and by itself would be tested less often. */
    cr_assert_eq(policy_evict(policy), 0);
    host_admit(0, 0);
    policy_remove(policy, 1);
    host_admit(1, next_key++);
    host.bits[0] |= FRAME_DIRTY;
    host.bits[1] |= FRAME_DIRTY | FRAME_JOINED;
    int tests[2] = {0};
    for (int i = 0; i < 8 * (FRAMES - 2); i++) {
        cr_assert_gt(replace(FRAME_DIRTY), 1);
        for (uint32_t frame = 0; frame < 2; frame++) {
            tests[frame] += is_hidden(frame);
            host_touch(frame);
        }
        cr_assert(tests[1] <= tests[0]);
    }
    cr_assert(tests[0] >= 3 && tests[1] == tests[0], "%d and %d tests", tests[0], tests[1]);
}

Test(sweep, a_sought_page_that_had_no_time_to_be_touched_gets_another_lap)
{
    enum { MANY = 64 };
    start_dirty(MANY);
    host.bits[0] |= FRAME_SOUGHT;
    for (uint32_t frame = 1; frame < MANY; frame++)
        cr_assert_eq(replace(FRAME_DIRTY), frame);
    cr_assert_eq(policy_evict(policy), 0);
}
