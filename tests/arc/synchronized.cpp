#include <stdexcept>

#include "arc/probes.hpp"
#include "support/allocations.hpp"

namespace {
namespace synchronized_test {

using namespace probes;

TEST_CASE("synchronized is recursive and excludes other threads through any base") {
  std::atomic<int> deaths{0};
  const auto whole = arc::make<file>(deaths);
  const arc::strong<readable> reader = whole;
  together(4, [&](int thread) {
    for (int i = 0; i < 2'000; ++i) {
      const arc::synchronized outer{thread % 2 == 0 ? arc::id(whole) : arc::id(reader)};
      const int before = whole->content;
      {
        const arc::synchronized inner{whole.get()};
        if (i % 100 == 0) std::this_thread::yield();
      }
      whole->content = before + 1;
    }
  });
  CHECK(whole->content == 8'007);
  CHECK(arc::retain_count(whole) == 2);
}

TEST_CASE("holding one object's lock blocks no other object") {
  const auto held = arc::make<plain>();
  const arc::synchronized lock{held};
  on_new_thread([&] {
    std::vector<arc::strong<plain>> others(500);
    for (auto& other : others) const arc::synchronized unrelated{other = arc::make<plain>()};
    CHECK(arc::weak<plain>(held).lock() == held);
  });
}

TEST_CASE("synchronized keeps its object alive") {
  std::string log;
  auto p = arc::make<named>(log, 'a');
  {
    const arc::synchronized lock{p};
    p = nullptr;
    const arc::synchronized on_null{p};
    CHECK(log.empty());
  }
  CHECK(log == "a");
}

TEST_CASE("an exception releases synchronized") {
  const auto p = arc::make<plain>();
  const auto fail = [&] {
    const arc::synchronized lock{p};
    throw std::runtime_error("no");
  };
  CHECK_THROWS_AS(fail(), std::runtime_error);
  on_new_thread([&] {
    const arc::synchronized lock{p};
    p->value = 1;
  });
  CHECK(p->value == 1);
}

TEST_CASE("a destructor can lock its own object, and the lock dies with it") {
  const support::allocation_counter allocations;
  int locked = 0;
  for (int i = 0; i < 10'000; ++i) {
    dying([&](arc::object& dead) {
      const arc::synchronized lock{&dead};
      ++locked;
    }).reset();
  }
  CHECK(locked == 10'000);
  CHECK(allocations.live_bytes() < 100'000);
}

}  // namespace synchronized_test
}  // namespace
