// The heap of deadlines, against a sorted set.
#include "dispatch/probes.hpp"

#include <cstdint>
#include <deque>
#include <map>
#include <random>
#include <set>
#include <tuple>

namespace {
namespace timer_heap_test {

using namespace probes;

using arc::detail::timer_entry;

TEST_CASE("the timer heap gives entries by deadline and then by arming, under random changes") {
  const std::uint32_t seed = std::random_device{}();
  CAPTURE(seed);
  std::minstd_rand random{seed};
  using key = std::tuple<arc::detail::nanos, int, timer_entry*>;
  for (const std::size_t size : {3U, 20U, 500U}) {
    std::deque<timer_entry> entries;
    for (std::size_t i = 0; i < size; ++i) entries.emplace_back(nullptr);
    std::map<timer_entry*, key> armed;
    std::set<key> model;
    arc::detail::timer_heap heap;
    const auto earliest = [&] { return model.empty() ? nullptr : std::get<2>(*model.begin()); };
    for (int step = 0; step < 5000 || !model.empty(); ++step) {
      const bool pop = !model.empty() && (step >= 5000 || random() % 5 == 0);
      timer_entry* entry = pop ? earliest() : &entries[random() % size];
      if (const auto known = armed.extract(entry)) {
        model.erase(known.mapped());
        heap.erase(*entry);
      } else {
        const auto due = static_cast<arc::detail::nanos>(random() % 30);
        model.insert(armed[entry] = {due, step, entry});
        heap.insert(*entry, due);
      }
      REQUIRE(heap.earliest() == earliest());
    }
  }
}

TEST_CASE("the timer heap takes 100,000 entries in rising or falling order without recursion") {
  constexpr std::size_t size = 100'000;
  std::deque<timer_entry> entries;
  for (std::size_t i = 0; i < size; ++i) entries.emplace_back(nullptr);
  for (const bool rising : {true, false}) {
    arc::detail::timer_heap heap;
    for (std::size_t i = 0; i < size; ++i) {
      heap.insert(entries[i], static_cast<arc::detail::nanos>(rising ? i : size - 1 - i));
    }
    std::size_t in_order = 0;
    while (timer_entry* entry = heap.earliest()) {
      if (entry == &entries[rising ? in_order : size - 1 - in_order]) ++in_order;
      heap.erase(*entry);
    }
    CHECK(in_order == size);
  }
}

}  // namespace timer_heap_test
}  // namespace
