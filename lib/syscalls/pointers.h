/* Which arguments of which system calls point to memory, and to how much. */
#pragma once

#include "syscalls/holds.h"

enum pointer_kind {
    POINTER_NONE,
    POINTER_IN,
    POINTER_OUT,      /* or in and out */
    POINTER_RESULT,   /* out; the call returns how many units it filled */
    POINTER_GUESS_IN, /* the size is only an upper bound */
    POINTER_GUESS_OUT,
};

/* The size is `size`, plus `unit` times the argument numbered `count_at`. */
struct pointer {
    uint8_t kind, at, count_at, unit;
    uint16_t size;
};

enum { MOST_POINTERS = 5 };

#define TEXT(at)                             \
    {                                        \
        POINTER_GUESS_IN, at, 0, 0, PATH_MAX \
    }
#define IN(at, size)               \
    {                              \
        POINTER_IN, at, 0, 0, size \
    }
#define OUT(at, size)               \
    {                               \
        POINTER_OUT, at, 0, 0, size \
    }
#define IN_ARRAY(at, count_at, unit)      \
    {                                     \
        POINTER_IN, at, count_at, unit, 0 \
    }
#define OUT_ARRAY(at, count_at, unit)      \
    {                                      \
        POINTER_OUT, at, count_at, unit, 0 \
    }
#define RESULT(at, count_at, unit)            \
    {                                         \
        POINTER_RESULT, at, count_at, unit, 0 \
    }
#define UP_TO(at, size)                   \
    {                                     \
        POINTER_GUESS_OUT, at, 0, 0, size \
    }

struct pointer_call {
    int number;
    struct pointer pointers[MOST_POINTERS];
};

/* The most frequent come first. */
extern const struct pointer_call pointer_calls[];
extern const size_t pointer_call_count;

const struct pointer_call *pointer_call_find(long number);

/* Holds what the arguments point to, replacing any that had to be copied. */
void pointers_hold(struct holds *holds, const struct pointer pointers[MOST_POINTERS],
                   long arguments[SYSCALL_ARGUMENTS]);
void pointers_release(struct holds *holds, const struct pointer pointers[MOST_POINTERS],
                      const long arguments[SYSCALL_ARGUMENTS], long result);
