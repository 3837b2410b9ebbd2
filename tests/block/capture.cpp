
#include "arc/probes.hpp"
#include "blockarc/block.hpp"

namespace {
namespace capture_test {

using namespace probes;

using list = std::vector<int>;

std::size_t append(list& to) {
  to.push_back(0);
  return to.size();
}

TEST_CASE("a block keeps a list that it captures strongly, and loses one it captures weakly") {
  arc::Block<std::size_t()> block;
  std::vector<std::size_t> expected{0, 0, 0};
  {
    const auto strong = arc::make<list>();
    SUBCASE("strong") {
      block = [strong] { return arc::send(strong, append); };
      expected = {1, 2, 3};
    }
    SUBCASE("weak") {
      block = [weak = arc::weak<list>(strong)] { return arc::send(weak, append); };
    }
    SUBCASE("byref of weak") {
      const arc::byref<arc::weak<list>> cell = strong;
      block = [cell] { return arc::send(*cell, append); };
      CHECK(cell->lock() == strong);
    }
  }
  CHECK(std::vector<std::size_t>{block(), block(), block()} == expected);
}

struct controller : named {
  using named::named;
  arc::Block<void()> on_tap;
  int taps = 0;
};

TEST_CASE("an object whose block captures it strongly leaks") {
  std::string log;
  auto p = arc::make<controller>(log, 'c');
  const arc::weak<controller> watch = p;
  p->on_tap = [p] { ++p->taps; };
  p = nullptr;
  CHECK(log.empty());
  watch.lock()->on_tap = nullptr;
  CHECK(log == "c");
}

TEST_CASE("an object dies if its block does not own it") {
  std::string log;
  auto p = arc::make<controller>(log, 'c');
  SUBCASE("weak") {
    p->on_tap = [weak = arc::weak<controller>(p)] { ++weak.lock()->taps; };
  }
  SUBCASE("weakify") {
    p->on_tap = arc::weakify(p, [](controller& c) { ++c.taps; });
  }
  SUBCASE("unsafe_unretained") {
    p->on_tap = [raw = arc::unsafe_unretained<controller>(p)] { ++raw->taps; };
  }
  p->on_tap();
  CHECK(p->taps == 1);
  p = nullptr;
  CHECK(log == "c");
}

TEST_CASE("a cycle through a byref ends once the block has run and set it to null") {
  std::string log;
  auto p = arc::make<controller>(log, 'c');
  const arc::weak<controller> watch = p;
  {
    const arc::byref<arc::strong<controller>> cell = p;
    p->on_tap = [cell] { cell = nullptr; };
  }
  p = nullptr;
  CHECK(log.empty());
  watch.lock()->on_tap();
  CHECK(log == "c");
}

TEST_CASE("a constructor can give its object a block that holds it weakly") {
  struct view : arc::object {
    view() : redraw(arc::weakify(this, [](view& v) { return ++v.redraws; })) {}
    arc::Block<int()> redraw;
    int redraws = 0;
  };
  auto p = arc::make<view>();
  const auto redraw = p->redraw;
  CHECK(redraw() == 1);
  p = nullptr;
  CHECK(redraw() == 0);
}

TEST_CASE("a capture's destructor may assign to the variable that held its block") {
  arc::Block<int()> block;
  block = [p = dying([&](arc::object&) { block = [] { return 2; }; })] { return 1; };
  block = nullptr;
  CHECK(block() == 2);
}

}  // namespace capture_test
}  // namespace
