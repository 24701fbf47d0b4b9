/* Numbers the pages of a trace 0, 1, 2... in order of first use. Starts as zeros. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct page_numbers {
    struct page_slot *slots;
    size_t capacity; /* a power of two */
    uint32_t count;
};

uint32_t page_numbers_get(struct page_numbers *numbers, uint64_t page);
void page_numbers_free(struct page_numbers *numbers);
