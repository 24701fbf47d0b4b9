// Standard containers that hold far more than their 4 MiB of RAM.
#include <spill.hpp>

#include <iostream>
#include <map>
#include <numeric>
#include <string>
#include <vector>

int main()
try {
    spill::arena arena(4 << 20);

    // An allocator puts one container in the arena.
    std::vector<long, spill::allocator<long>> numbers(4'000'000, arena);
    std::iota(numbers.begin(), numbers.end(), 1);
    std::cout << "the sum is " << std::accumulate(numbers.begin(), numbers.end(), 0L) << '\n';

    // A memory resource also reaches the containers inside: here, the strings.
    spill::memory_resource resource(arena);
    std::pmr::map<int, std::pmr::string> lines(&resource);
    for (int i = 0; i < 100'000; i++)
        lines[i].append("line ").append(std::to_string(i)).append(" of a long, long story");
    std::cout << lines.at(42) << '\n';

    spill_stats stats = arena.stats();
    std::cout << (stats.resident_bytes >> 20) << " MiB in RAM, " << (stats.swap_used_bytes >> 20)
              << " MiB on disk\n";
} catch (const std::exception &error) {
    std::cerr << error.what() << '\n';
    return 1;
}
