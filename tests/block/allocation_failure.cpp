#include <optional>

#include "arc/failing.hpp"
#include "arc/probes.hpp"
#include "blockarc/block.hpp"

namespace {
namespace allocation_failure_test {

using namespace probes;

TEST_CASE("making a block that runs out of memory keeps the old block and the captures") {
  with_each_allocation_failing([](attempt& attempt) {
    const auto p = arc::make<plain>(2);
    arc::Block<int()> block = [] { return 1; };
    const auto closure = [p, text = std::string(100, 'x')] { return p->value; };
    const bool made = attempt([&] { block = closure; });
    CHECK(block() == (made ? 2 : 1));
    CHECK(arc::retain_count(p) == (made ? 3 : 2));
  });
}

TEST_CASE("copying a stack block that runs out of memory loses no byref value") {
  with_each_allocation_failing([](attempt& attempt) {
    auto p = arc::make<plain>(1);
    const arc::byref<int> total = 10;
    const arc::byref<arc::strong<plain>> strong = p;
    const arc::byref<arc::weak<plain>> weak = p;
    const arc::stack_block literal{[=] { *total += (*strong)->value + weak->lock()->value; }};
    const arc::Block<void()>& block = literal;
    arc::Block<void()> copy;
    if (!attempt([&] { copy = block; })) {
      CHECK(copy == nullptr);
      copy = block;
    }
    block();
    copy();
    CHECK(*total == 14);
    CHECK(arc::retain_count(p) == 2);
    strong = p = nullptr;
    CHECK(weak->expired());
  });
}

TEST_CASE("a temporary closure that cannot reach the heap leaves its byref usable") {
  with_each_allocation_failing([](attempt& attempt) {
    arc::byref<int> total = 1;
    arc::Block<void()> block;
    const bool made = attempt([&] { block = [total] { ++*total; }; });
    if (made) block();
    CHECK(*total == (made ? 2 : 1));
  });
}

TEST_CASE("declaring or assigning a heap byref that runs out of memory loses nothing") {
  with_each_allocation_failing([](attempt& attempt) {
    const std::string first(100, 'a');
    const std::string second(200, 'b');
    std::optional<arc::byref<std::string>> cell;
    const bool finished = attempt([&] { cell.emplace(first) = second; });
    if (cell) CHECK(**cell == (finished ? second : first));
  });
}

TEST_CASE("forming a weak_block that runs out of memory leaves the count alone") {
  with_each_allocation_failing([](attempt& attempt) {
    arc::Block<int()> block = [n = 1] { return n; };
    arc::weak_block<int()> all[20];
    std::size_t formed = 0;
    attempt([&] {
      for (; formed < 20; ++formed) all[formed] = block;
    });
    for (std::size_t i = 0; i < 20; ++i) CHECK(all[i].expired() == (i >= formed));
    CHECK(arc::retain_count(block) == 1);
    block = nullptr;
    for (const auto& weak : all) CHECK(weak.expired());
  });
}

TEST_CASE("borrowers keep the value when their declaring scope ends and memory has run out") {
  with_each_allocation_failing([](attempt& attempt) {
    using cell = arc::byref<int>;
    std::optional<cell> declared(7);
    std::optional<cell> first(*declared);
    std::optional<cell> second(*declared);
    CHECK(attempt([&] { declared.reset(); }));
    CHECK(&**first == &**second);
    second.reset();
    CHECK(**first == 7);
  });
}

TEST_CASE("a move-assignment that runs out of memory leaves every block with its variable") {
  with_each_allocation_failing([](attempt& attempt) {
    arc::byref<int> a = 1;
    arc::byref<int> b = 2;
    const auto first = [a] { return *a; };
    const auto second = [b] { return *b; };
    const bool moved = attempt([&] { a = std::move(b); });
    a = 3;
    CHECK(first() * 10 + second() == (moved ? 13 : 32));
  });
}

}  // namespace allocation_failure_test
}  // namespace
