/* An arena with a block of data in it, for tests that run in a process of their own. */
#pragma once

#include "failures/ending.h"
#include "failures/inject.h"
#include "support/arenas.h"

#include <errno.h>
#include <signal.h>
#include <string.h>

#define SMALL_RAM MIB

/* The budget is SMALL_RAM unless it is given. */
#define OPEN_SCENE(...) open_scene((spill_config){.struct_size = sizeof(spill_config), __VA_ARGS__})
spill_arena *open_scene(spill_config config);

/* A new block that holds the pattern for `seed`. */
char *filled_block(spill_arena *arena, size_t size, uint64_t seed);
/* Pushes four times the budget through the arena, and verifies it. */
void page_heavily(spill_arena *arena);

spill_stats counters(spill_arena *arena);
int swap_descriptor(spill_arena *arena);
bool last_error_has(const char *words);
void set_limit(int resource, size_t value);

/* Waits for up to half a minute. */
#define EVENTUALLY(condition)                                   \
    for (int waited = 0; !(condition); waited++) {              \
        require(waited < 3000, #condition, __FILE__, __LINE__); \
        pause_ms(10);                                           \
    }
void pause_ms(unsigned milliseconds);
