#include <optional>

#include "arc/probes.hpp"
#include "blockarc/block.hpp"

namespace {
namespace threads_test {

using namespace probes;

TEST_CASE("a weak_block load that races with the last release gives null or a live block") {
  constexpr int rounds = 5'000;
  std::atomic<int> deaths{0};
  std::vector<arc::Block<bool()>> owners(rounds);
  std::vector<arc::weak_block<bool()>> weaks(rounds);
  for (std::size_t i = 0; i < rounds; ++i) {
    owners[i] = [p = arc::make<counted>(deaths)] { return p->intact; };
    weaks[i] = owners[i];
  }
  const auto intact = [](const auto& loaded) { return loaded(); };
  CHECK(race_loads_with_release(owners, weaks, intact) == 0);
  CHECK(deaths == rounds);
}

/// A value that is not null. A number really moves when it is promoted, and an object's death
/// shows.
template <class Value>
Value some(std::atomic<int>& deaths) {
  if constexpr (std::is_class_v<Value>) {
    return arc::make<counted>(deaths);
  } else {
    return 1;
  }
}

TEST_CASE_TEMPLATE("threads that promote a byref at the same time get the same cell", Value, int,
                   arc::strong<counted>) {
  using cell = arc::byref<Value>;
  constexpr std::size_t rounds = 3'000;
  std::atomic<int> deaths{0};
  {
    std::vector<std::optional<cell>> declared(rounds);
    std::vector<std::optional<cell>> borrowed(rounds);
    for (std::size_t i = 0; i < rounds; ++i) {
      borrowed[i].emplace(declared[i].emplace(some<Value>(deaths)));
    }
    std::vector<arc::Block<const void*()>> blocks[3];
    together(3, [&](int thread) {
      for (std::size_t i = 0; i < rounds; ++i) {
        const cell& source = thread == 0 ? *borrowed[i] : *declared[i];
        blocks[thread].emplace_back([source] { return *source ? &*source : nullptr; });
      }
    });
    std::size_t split = 0;
    for (std::size_t i = 0; i < rounds; ++i) {
      for (const auto& made : blocks) split += made[i]() == &**declared[i] ? 0U : 1U;
    }
    CHECK(split == 0);
    CHECK(deaths == 0);
  }
  CHECK(deaths == (std::is_class_v<Value> ? rounds : 0));
}

TEST_CASE("threads can borrow one byref at the same time, and it stays on the stack") {
  const arc::byref<int> shared = 2;
  std::atomic<int> sum{0};
  together(3, [&](int) {
    for (int i = 0; i < 5'000; ++i) [shared, &sum] { sum += *shared; }();
  });
  CHECK(sum == 30'000);
  CHECK(shared.storage() == arc::storage::stack);
}

TEST_CASE_TEMPLATE(
    "a borrower can end, or be copied, on one thread as the declaring scope ends on another", Value,
    int, arc::strong<counted>) {
  using cell = arc::byref<Value>;
  constexpr std::size_t rounds = 5'000;
  std::atomic<int> deaths{0};
  std::atomic<int> lost{0};
  std::vector<std::optional<cell>> declared(rounds);
  std::vector<std::optional<cell>> borrowed(rounds);
  for (std::size_t i = 0; i < rounds; ++i) {
    borrowed[i].emplace(declared[i].emplace(some<Value>(deaths)));
  }
  std::atomic<std::size_t> reached[2] = {};
  together(2, [&](int thread) {
    for (std::size_t i = 0; i < rounds; ++i) {
      reached[thread].store(i, std::memory_order_relaxed);
      const auto& other = reached[1 - thread];
      for (int spins = 0; spins < 2'000 && other.load(std::memory_order_relaxed) < i;) ++spins;
      if (thread == 1 && i % 2 == 0 && !*cell(*borrowed[i])) ++lost;
      (thread == 0 ? declared : borrowed)[i].reset();
    }
  });
  CHECK(lost == 0);
  CHECK(deaths == (std::is_class_v<Value> ? rounds : 0));
}

TEST_CASE("threads can call and copy one stack block at the same time") {
  const auto p = arc::make<plain>(1);
  const arc::stack_block literal{[p] { return p->value; }};
  std::atomic<int> sum{0};
  together(3, [&](int) {
    for (int i = 0; i < 2'000; ++i) {
      const arc::Block<int()>& block = literal;
      sum += block() + block.copy()();
    }
  });
  CHECK(sum == 12'000);
  CHECK(arc::retain_count(p) == 2);
}

}  // namespace threads_test
}  // namespace
