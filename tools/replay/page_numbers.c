#include "replay/page_numbers.h"

#include <stdlib.h>

#include "cli.h"
#include "policy/random.h"

enum { FIRST_CAPACITY = 1024 };

struct page_slot {
    uint64_t page;
    uint32_t number;
    bool used;
};

static struct page_slot *slot_for(const struct page_numbers *numbers, uint64_t page)
{
    for (size_t i = random_mix(page);; i++) {
        struct page_slot *slot = &numbers->slots[i & (numbers->capacity - 1)];

        if (!slot->used || slot->page == page)
            return slot;
    }
}

static void grow(struct page_numbers *numbers)
{
    struct page_numbers old = *numbers;

    numbers->capacity = old.capacity ? 2 * old.capacity : FIRST_CAPACITY;
    numbers->slots = must_allocate(numbers->capacity, sizeof(struct page_slot));
    for (size_t i = 0; i < old.capacity; i++) {
        if (old.slots[i].used)
            *slot_for(numbers, old.slots[i].page) = old.slots[i];
    }
    free(old.slots);
}

uint32_t page_numbers_get(struct page_numbers *numbers, uint64_t page)
{
    if (numbers->count >= numbers->capacity / 4 * 3)
        grow(numbers);

    struct page_slot *slot = slot_for(numbers, page);
    if (!slot->used)
        *slot = (struct page_slot){.page = page, .number = numbers->count++, .used = true};
    return slot->number;
}

void page_numbers_free(struct page_numbers *numbers)
{
    free(numbers->slots);
}
