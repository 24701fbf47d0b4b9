#include "support.h"

#include <stdlib.h>

void *page_through(spill_arena *arena)
{
    void *block = allocate(arena, DATA_SIZE);
    fill_pattern(block, DATA_SIZE, 1);
    cr_assert(has_pattern(block, DATA_SIZE, 1));
    return block;
}

double number_after(const char *text, const char *label)
{
    assert_has(text, label);
    return strtod(strstr(text, label) + strlen(label), NULL);
}
