/* Go makes its own system calls and sets its own signal masks, where no wrapper can see them. */
#pragma once

#include <stdbool.h>
#include <string.h>

/* Whether an ELF note segment has Go's build ID. */
static inline bool has_go_note(const void *notes, size_t length)
{
    static const char type_and_owner[] = {4, 0, 0, 0, 'G', 'o', 0, 0};
    return memmem(notes, length, type_and_owner, sizeof type_and_owner) != NULL;
}
