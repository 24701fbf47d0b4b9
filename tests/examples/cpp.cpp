// spill.hpp: ownership, errors, alignment, and containers that page.
#include <spill.hpp>

#include <criterion/criterion.h>

#include <cstdint>
#include <cstring>
#include <list>
#include <string>
#include <vector>

namespace
{

constexpr std::size_t budget = 1 << 20;

template <class T> using paged_vector = std::vector<T, spill::allocator<T>>;

template <class Error, class Action> bool throws(Action action)
{
    try {
        action();
    } catch (const Error &) {
        return true;
    }
    return false;
}

bool is_aligned(const void *address, std::size_t alignment)
{
    return reinterpret_cast<std::uintptr_t>(address) % alignment == 0;
}

} // namespace

static_assert(!std::is_copy_constructible_v<spill::arena>);
static_assert(std::is_nothrow_move_constructible_v<spill::arena>);
static_assert(std::is_nothrow_move_assignable_v<spill::arena>);

Test(cpp, a_bad_config_throws_with_the_cause)
{
    spill_config config = SPILL_CONFIG_INIT;
    config.policy = "best";
    try {
        spill::arena arena(config);
        cr_assert_fail("the arena opened");
    } catch (const std::system_error &error) {
        cr_assert(error.code() == std::errc::invalid_argument);
        cr_assert_not_null(std::strstr(error.what(), "best"));
    }
}

Test(cpp, the_budget_can_change_and_bad_changes_throw)
{
    spill::arena arena(budget);
    arena.set_ram(2 * budget);
    cr_assert_eq(arena.stats().ram_bytes, 2 * budget);
    cr_assert(throws<std::system_error>([&] { arena.set_ram(1); }));
    cr_assert(throws<std::system_error>([&] { arena.tune("delta", "many"); }));
}

Test(cpp, containers_survive_a_move_of_their_arena)
{
    spill::arena first(budget), second(budget);
    paged_vector<std::size_t> numbers(first);
    second = std::move(first);
    for (std::size_t i = 0; i < budget / 2; i++)
        numbers.push_back(i);
    for (std::size_t i = 0; i < numbers.size(); i++)
        if (numbers[i] != i)
            cr_assert_fail("element %zu is wrong", i);
    cr_assert_gt(second.stats().pages_in, 0U);
}

Test(cpp, destroying_or_replacing_an_arena_closes_it)
{
    spill::arena owner(budget);
    spill_config config = SPILL_CONFIG_INIT;
    config.share = owner.get();
    auto filled_neighbour = [&] {
        spill::arena neighbour(config);
        std::memset(spill::allocator<char>(neighbour).allocate(2 * budget), 1, 2 * budget);
        cr_assert_gt(owner.stats().swap_used_bytes, 0U);
        return neighbour;
    };
    filled_neighbour();
    cr_assert_eq(owner.stats().swap_used_bytes, 0U);

    spill::arena replaced = filled_neighbour();
    replaced = spill::arena(budget);
    cr_assert_eq(owner.stats().swap_used_bytes, 0U);
}

Test(cpp, a_resource_reaches_nested_containers_and_gets_its_memory_back)
{
    spill::arena arena(budget);
    spill::memory_resource resource(arena);
    {
        std::pmr::list<std::pmr::string> texts(&resource);
        for (char letter = 'a'; letter <= 'd'; letter++)
            texts.emplace_back(budget, letter);
        cr_assert_geq(arena.stats().arena_allocated_bytes, 4 * budget);
        cr_assert_eq(texts.front().find_first_not_of('a'), std::string::npos);
    }
    spill_trim(arena.get());
    cr_assert_lt(arena.stats().arena_allocated_bytes, budget);
}

Test(cpp, equality_means_the_same_arena)
{
    spill::arena one(budget), other(budget);
    cr_assert(spill::allocator<int>(one) == spill::allocator<char>(one.get()));
    cr_assert(spill::allocator<int>(one) != spill::allocator<int>(other));
    cr_assert(spill::memory_resource(one) == spill::memory_resource(one.get()));
    cr_assert(spill::memory_resource(one) != spill::memory_resource(other));
    cr_assert(spill::memory_resource(one) != *std::pmr::new_delete_resource());
}

Test(cpp, swapped_and_moved_containers_take_their_arena_along)
{
    spill::arena one(budget), other(budget);
    paged_vector<int> a(10, 1, one), b(10, 2, other), c(other);
    const int *ones = a.data();
    swap(a, b);
    c = std::move(b);
    cr_assert_eq(c.data(), ones);
    cr_assert_eq(c.get_allocator().get(), one.get());
    cr_assert_eq(a.get_allocator().get(), other.get());
}

Test(cpp, every_alignment_is_kept_even_for_no_bytes)
{
    struct alignas(256) wide {
        char byte;
    };
    spill::arena arena(budget);
    cr_assert(is_aligned(paged_vector<wide>(3, arena).data(), alignof(wide)));

    spill::memory_resource resource(arena);
    for (std::size_t alignment = 1; alignment <= budget; alignment *= 2)
        for (std::size_t bytes : {0U, 1U, 100U})
            cr_assert(is_aligned(resource.allocate(bytes, alignment), alignment));
}

Test(cpp, impossible_sizes_throw)
{
    spill_config config = SPILL_CONFIG_INIT;
    config.ram = budget;
    config.flags = SPILL_QUIET;
    spill::arena arena(config);
    spill::allocator<long> allocator(arena);
    cr_assert(throws<std::bad_array_new_length>([&] { return allocator.allocate(SIZE_MAX / 2); }));
    cr_assert(throws<std::bad_alloc>([&] { return allocator.allocate(SIZE_MAX / 64); }));
}
