/* What every registered policy owes its host. */
#include <sys/mman.h>
#include <unistd.h>

#include "host.h"
#include "policy/random.h"

#define FOR_EACH_POLICY(variable) \
    for (size_t index = 0;        \
         policy_classes[index] && ((variable) = policy_classes[index]->name) != NULL; index++)

static const char *name;

TestSuite(contract, .timeout = 60, .fini = host_stop);

Test(contract, policies_are_found_by_name)
{
    FOR_EACH_POLICY (name)
        cr_assert_eq(policy_find(name), policy_classes[index]);
    cr_assert_null(policy_find("opt"));
}

Test(contract, the_only_page_not_held_is_the_victim)
{
    FOR_EACH_POLICY (name) {
        host_start(name, 50);
        for (uint32_t frame = 0; frame < 50; frame++)
            host.bits[frame] |= frame == 31 ? FRAME_DIRTY : FRAME_HELD;
        cr_assert_eq(policy_evict(policy), 31, "%s", name);
        cr_assert_eq(policy_evict(policy), NO_FRAME, "%s", name);
        cr_assert_eq(policy->count, 49, "%s", name);

        host.bits[7] &= (uint8_t)~FRAME_HELD;
        cr_assert_eq(policy_evict(policy), 7, "%s", name);
    }
}

Test(contract, eviction_ends_even_if_no_bit_can_be_cleared)
{
    FOR_EACH_POLICY (name) {
        host_start(name, 20);
        host.ignores_clearing = true;
        for (int i = 0; i < 20; i++)
            cr_assert_lt(policy_evict(policy), 20, "%s", name);
        cr_assert_eq(policy_evict(policy), NO_FRAME, "%s", name);
    }
}

enum { MODEL_FRAMES = 40 };

static void evict_and_check(bool present[MODEL_FRAMES])
{
    uint32_t victim = policy_evict(policy);

    if (victim != NO_FRAME) {
        cr_assert(present[victim] && !(host.bits[victim] & FRAME_HELD), "%s", name);
        present[victim] = false;
        return;
    }
    for (uint32_t frame = 0; frame < MODEL_FRAMES; frame++) {
        if (present[frame] && !(host.bits[frame] & FRAME_HELD))
            cr_assert_fail("%s overlooked frame %u", name, frame);
    }
}

static void take_random_step(bool present[MODEL_FRAMES], uint64_t *random)
{
    uint32_t frame = random_next(random) % MODEL_FRAMES;
    int action = random_between(random, 1, 10);

    if (action <= 2) {
        evict_and_check(present);
    } else if (!present[frame]) {
        host_admit(frame, random_next(random) % 100);
        present[frame] = true;
    } else if (action <= 5) {
        host_touch(frame);
    } else if (action <= 8) {
        host.bits[frame] ^= action == 6 ? FRAME_DIRTY : FRAME_HELD;
    } else if (action == 9) {
        policy_remove(policy, frame);
        present[frame] = false;
    } else {
        policy_period(policy);
    }
}

Test(contract, random_use_never_loses_or_invents_a_frame)
{
    FOR_EACH_POLICY (name) {
        bool present[MODEL_FRAMES] = {0};
        uint64_t random = 7;

        host_start(name, 0);
        for (int step = 0; step < 20000; step++)
            take_random_step(present, &random);
        for (uint32_t frame = 0; frame < MODEL_FRAMES; frame++)
            host.bits[frame] &= (uint8_t)~FRAME_HELD;
        for (int i = 0; i <= MODEL_FRAMES; i++)
            evict_and_check(present);
        cr_assert_eq(policy->count, 0, "%s", name);
    }
}

/* The first `busy_tenths` of the pool stay in the state `busy`, while the rest streams through. */
static double looks_per_victim(uint32_t frames, uint32_t busy_tenths, uint8_t busy)
{
    uint32_t victims = 4 * frames;

    host_start(name, frames);
    for (uint32_t i = 0; i < victims; i++) {
        for (uint32_t frame = 0; i % 16 == 0 && frame < frames / 10 * busy_tenths; frame++)
            host.bits[frame] |= busy;
        host_admit(policy_evict(policy), frames + i);
    }
    return (double)host.looks / victims;
}

Test(contract, the_cost_of_a_victim_does_not_grow_with_the_pool)
{
    FOR_EACH_POLICY (name) {
        cr_assert_lt(looks_per_victim(8000, 5, FRAME_REFERENCED),
                     3 * looks_per_victim(500, 5, FRAME_REFERENCED), "%s with hot pages", name);
        cr_assert_lt(looks_per_victim(8000, 8, FRAME_HELD),
                     3 * looks_per_victim(500, 8, FRAME_HELD), "%s with held pages", name);
    }
}

Test(contract, scanning_is_counted)
{
    FOR_EACH_POLICY (name) {
        host_start(name, 30);
        policy_evict(policy);
        cr_assert_gt(host.counters.active_scanned + host.counters.inactive_scanned, 0, "%s", name);
    }
}

Test(contract, a_large_capacity_touches_little_memory)
{
    enum { LARGE_CAPACITY = 1 << 20 };
    static unsigned char resident[1 << 16];
    size_t page = (size_t)sysconf(_SC_PAGESIZE);

    FOR_EACH_POLICY (name) {
        host_start(name, 0);
        size_t size = policy->class->size(LARGE_CAPACITY), touched = 0;
        void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        cr_assert(memory != MAP_FAILED && size / page < sizeof(resident));
        madvise(memory, size, MADV_NOHUGEPAGE);

        struct policy *large =
            policy_init(memory, policy->class, LARGE_CAPACITY, &policy->host, &host.tunables, 0);
        for (uint32_t i = 0; i < 1000; i++)
            policy_admit(large, i < 100 ? i : policy_evict(large), i);
        policy_period(large);

        cr_assert_eq(mincore(memory, size, resident), 0);
        for (size_t i = 0; i * page < size; i++)
            touched += resident[i] & 1;
        cr_assert_leq(touched, 6, "%s touched %zu pages", name, touched);
        munmap(memory, size);
    }
}
