#include "native/probes.hpp"

#include <functional>
#include <memory>
#include <type_traits>
#include <utility>

namespace {
namespace to_native_test {

using native_probes::lend_literal;
using native_probes::token;
using getter = int (^)();

getter keep_as_c_does(getter block) { return Block_copy(block); }

TEST_CASE("a C API can copy the result of to_native, which keeps the closure until released") {
  auto captured = arc::make<token>();
  const arc::weak<token> life = captured;
  arc::Block<int()> block = [held = std::move(captured)] { return held->value++; };
  const getter kept = keep_as_c_does(arc::to_native(block));
  CHECK(block() == 7);
  block = nullptr;
  CHECK(kept() == 8);
  CHECK(!life.expired());
  Block_release(kept);
  CHECK(life.expired());
}

TEST_CASE("to_native shares the state of a Block") {
  const arc::Block next = [n = 0]() mutable { return ++n; };
  const auto native = arc::to_native(next);
  static_assert(std::is_same_v<decltype(native), const arc::native_block<int()>>);
  CHECK(next() == 1);
  CHECK(native.get()() == 2);
  CHECK(native() == 3);
  CHECK(arc::retain_count(next) == 2);
}

TEST_CASE("to_native takes any callable, with a deduced or a given signature") {
  const auto add =
      arc::to_native([base = std::make_unique<int>(1)](std::unique_ptr<int> more, int& out) {
        out = *base + *more;
      });
  int out = 0;
  add.get()(std::make_unique<int>(2), out);
  CHECK(out == 3);
  CHECK(arc::to_native<long(int)>([](auto x) { return x + 1; }).get()(1) == 2);
  CHECK(arc::to_native<long(int)>(^(int x) {
          return x + 2;
        }).get()(1) == 3);
}

TEST_CASE("to_native copies a stack block to the heap") {
  arc::native_block<int()> kept;
  const auto keep = [&](const arc::Block<int()>& borrowed) { kept = arc::to_native(borrowed); };
  SUBCASE("through a reference") {
    keep(arc::stack_block{[n = 4] { return n; }});
  }
  SUBCASE("directly") {
    kept = arc::to_native(arc::stack_block{[n = 4] { return n; }});
  }
  CHECK(kept() == 4);
}

TEST_CASE("to_native gives null for null") {
  CHECK(arc::to_native(arc::Block<int()>()).get() == nullptr);
  CHECK(arc::to_native(std::function<int()>()).get() == nullptr);
  CHECK(arc::to_native(getter{}).get() == nullptr);
  CHECK(arc::to_native<int()>(nullptr).get() == nullptr);
  CHECK_THROWS_AS(arc::native_block<int()>()(), std::bad_function_call);
}

TEST_CASE("to_native does not wrap a block that is already native") {
  const auto first = arc::to_native([n = 1] { return n; });
  CHECK(arc::to_native(first).get() == first.get());
  CHECK(arc::to_native(first.get()).get() == first.get());
}

TEST_CASE("copies of a native_block share one block, which goes with the last") {
  int sum = 0;
  arc::native_block<void()> first;
  const auto life = lend_literal(sum, [&](auto b) { first = b; });
  arc::native_block<void()> second = first;
  CHECK((second == first && second == first.get() && second != nullptr));
  first.reset();
  CHECK((first == nullptr && first != second));
  swap(first, second);
  CHECK(!second);
  second = std::move(first);
  second();
  CHECK(sum == 7);

  void (^detached)() = second.detach();
  CHECK(!second);
  CHECK(!life.expired());
  Block_release(detached);
  CHECK(life.expired());
}

}  // namespace to_native_test
}  // namespace
