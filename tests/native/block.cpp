#include "native/probes.hpp"

#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>

namespace {
namespace block_test {

using native_probes::lend_literal;
using native_probes::token;
using action = void (^)();

TEST_CASE("a Block copies a native literal, and releases it with its last copy") {
  int sum = 0;
  arc::Block<void()> kept;
  arc::weak<token> life;
  SUBCASE("from an lvalue") {
    life = lend_literal(sum, [&](action b) { kept = b; });
  }
  SUBCASE("from a const lvalue") {
    life = lend_literal(sum, [&](const action& b) { kept = b; });
  }
  SUBCASE("from an rvalue") {
    life = lend_literal(sum, [&](action b) { kept = action{b}; });
  }
  SUBCASE("from a stack_block") {
    life = lend_literal(sum, [&](action b) { kept = arc::stack_block{b}; });
  }
  SUBCASE("from a reference to a stack_block") {
    const auto keep = [&](const arc::Block<void()>& borrowed) {
      CHECK(borrowed.storage() == arc::storage::stack);
      kept = borrowed;
    };
    life = lend_literal(sum, [&](action b) { keep(arc::stack_block{b}); });
  }
  SUBCASE("from a native_block") {
    life = lend_literal(sum, [&](action b) { kept = arc::native_block{b}; });
  }
  arc::Block<void()> copy = kept;
  kept = nullptr;
  REQUIRE(!life.expired());
  copy();
  CHECK(sum == 7);
  copy = nullptr;
  CHECK(life.expired());
}

TEST_CASE("a Block takes a count of its own on a native heap block") {
  int sum = 0;
  action heap = nullptr;
  const auto life = lend_literal(sum, [&](action b) { heap = Block_copy(b); });
  arc::Block<void()> kept = heap;
  SUBCASE("the Block goes last") {
    Block_release(heap);
    kept();
    kept = nullptr;
  }
  SUBCASE("the Block goes first") {
    kept = nullptr;
    heap();
    Block_release(heap);
  }
  CHECK(sum == 7);
  CHECK(life.expired());
}

TEST_CASE("a native global block outlives the Blocks made from it") {
  int (^twice)(int) = ^(int x) {
    return 2 * x;
  };
  CHECK(arc::Block<int(int)>(twice)(4) == 8);
  CHECK(arc::native_block{twice}.get() == twice);
  CHECK(twice(5) == 10);
}

TEST_CASE("a null native block gives a null Block") {
  const action none = nullptr;
  CHECK(!arc::Block<void()>(none));
  CHECK(!arc::Block<void()>(arc::native_block<void()>()));
}

TEST_CASE("a Block deduces the signature of a native block, or converts it") {
  const int base = 1;
  arc::Block deduced = ^(const std::string& text, int more) {
    return text + std::to_string(base + more);
  };
  static_assert(
      std::is_same_v<decltype(deduced), arc::Block<std::string(const std::string&, int)>>);
  CHECK(deduced("n", 2) == "n3");

  const arc::Block<long(short)> converted = ^(int x) {
    return x + 1;
  };
  CHECK(converted(1) == 2);
  static_assert(!std::is_constructible_v<arc::Block<void(int)>, action>);
}

TEST_CASE("noexcept and variadic native blocks are copied too") {
  arc::Block<int(int, int)> variadic;
  arc::Block<int()> quiet;
  {
    const auto captured = arc::make<token>();
    variadic = ^(int first, ...) {
      return first + captured->value;
    };
    quiet = arc::Block{^() noexcept {
        return captured->value;
  }
};
}  // namespace block_test
CHECK(variadic(1, 2) == 8);
CHECK(quiet() == 7);
}  // namespace

TEST_CASE("references, move-only values and exceptions pass through a native block") {
  const arc::Block store = ^int&(int& into, std::unique_ptr<int> from) {
    if (!from) throw std::runtime_error("empty");
    return into = *from;
  };
  int target = 0;
  CHECK(&store(target, std::make_unique<int>(3)) == &target);
  CHECK(target == 3);
  CHECK_THROWS_AS(store(target, nullptr), std::runtime_error);
}

TEST_CASE("__block variables and byrefs stay shared with the frame, and outlive it") {
  arc::Block<int()> next;
  arc::Block<int()> peek;
  {
    __block int ones = 0;
    const arc::byref<int> tens = 0;
    next = ^{
      return ++ones + (*tens += 10);
    };
    peek = ^{
      return ones + *tens;
    };
    CHECK(next() == 11);
    CHECK(ones == 1);
    CHECK(*tens == 10);
    ones = 5;
  }
  CHECK(next() == 26);
  CHECK(peek() == 26);
}

TEST_CASE("weakify copies a native block") {
  int sum = 0;
  auto receiver = arc::make<token>();
  std::function<void()> call;
  const auto life = lend_literal<token&>(sum, [&](auto b) { call = arc::weakify(receiver, b); });
  call();
  receiver = nullptr;
  call();
  CHECK(sum == 7);
  call = nullptr;
  CHECK(life.expired());
}

TEST_CASE_TEMPLATE("a byref or an association of an owning type keeps a native block", Owner,
                   arc::Block<void()>, arc::native_block<void()>) {
  static const arc::association_key<Owner> key;
  int sum = 0;
  auto holder = arc::make<token>();
  const arc::byref<Owner> shared;
  const auto first = lend_literal(sum, [&](action b) { shared = b; });
  const auto second = lend_literal(sum, [&](action b) { arc::set_associated(holder, key, b); });
  (*shared)();
  arc::get_associated(holder, key).value()();
  CHECK(sum == 14);
  shared = nullptr;
  holder = nullptr;
  CHECK(first.expired());
  CHECK(second.expired());
}

}  // namespace block_test
}  // namespace
