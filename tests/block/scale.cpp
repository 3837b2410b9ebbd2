
#include "arc/probes.hpp"
#include "arc/small_stack.hpp"
#include "blockarc/block.hpp"

namespace {
namespace scale_test {

using namespace probes;

TEST_CASE("100,000 copies of a block, or holders of a byref, end in one destruction") {
  std::string log;
  std::vector<arc::Block<void()>> all;
  SUBCASE("block") {
    all.assign(100'000, [p = arc::make<named>(log, 'x')] {});
    CHECK(arc::retain_count(all[0]) == 100'000);
  }
  SUBCASE("byref") {
    const arc::byref<arc::id> cell = arc::make<named>(log, 'x');
    while (all.size() < 100'000) all.emplace_back([cell] {});
  }
  all.resize(1);
  CHECK(log.empty());
  all.clear();
  CHECK(log == "x");
}

TEST_CASE("a chain of a million blocks, and one of byrefs, is freed on a small stack") {
  struct link {
    std::vector<arc::byref<link>> next;
    arc::Block<void()> block;
  };
  std::string log;
  arc::Block<void()> head = [p = arc::make<named>(log, 'x')] {};
  for (int i = 0; i < 1'000'000; ++i) head = [rest = std::move(head)] {};
  std::vector<arc::byref<link>> cells;
  for (int i = 0; i < 20'000; ++i) {
    const arc::byref<link> cell = link{std::move(cells), std::exchange(head, nullptr)};
    cells = std::vector<arc::byref<link>>(1, cell);
  }
  on_small_stack([&] {
    cells.clear();
    CHECK(log == "x");
  });
}

}  // namespace scale_test
}  // namespace
