/* SplitMix64: one word of state, and every seed is a good one, zero included. */
#pragma once

#include <stdint.h>

static inline uint64_t random_mix(uint64_t value)
{
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
}

static inline uint64_t random_next(uint64_t *state)
{
    *state += 0x9e3779b97f4a7c15;
    return random_mix(*state);
}

/* Uniform in low..high, both included. */
static inline int random_between(uint64_t *state, int low, int high)
{
    return low + (int)(random_next(state) % ((uint64_t)high - (uint64_t)low + 1));
}
