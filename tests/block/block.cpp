#include <array>
#include <functional>
#include <memory>
#include <set>
#include <stdexcept>
#include <type_traits>
#include <unordered_set>

#include "arc/probes.hpp"
#include "blockarc/block.hpp"
#include "support/allocations.hpp"

namespace {
namespace block_test {

using namespace probes;

static_assert(sizeof(arc::Block<void()>) == sizeof(void*));
static_assert(sizeof(arc::weak_block<void()>) == sizeof(void*));
static_assert(std::is_nothrow_move_constructible_v<arc::Block<void()>>);
static_assert(!std::is_constructible_v<arc::Block<void()>, int>);
static_assert(!std::is_constructible_v<arc::Block<int(int)>, void (*)(int)>);

int global_total = 0;

TEST_CASE("a block keeps the value that it captured") {
  int value = 10;
  const arc::Block<int()> block = [value] { return value; };
  value = 2;
  CHECK(block() + value == 12);
  CHECK(block.storage() == arc::storage::heap);
}

TEST_CASE("a block that uses only globals and statics is global, and its copy is itself") {
  static int calls = 0;
  const support::allocation_counter allocations;
  const arc::Block<int(int)> block = [](int x) {
    ++calls;
    return global_total += x;
  };
  const auto copy = block.copy();
  CHECK(allocations.count() == 0);
  CHECK(block.storage() == arc::storage::global);
  CHECK(copy == block);
  CHECK(block(2) == 2);
  CHECK(copy(3) == 5);
  CHECK(calls == 2);
}

TEST_CASE("copies of a heap block count it and share its mutable state") {
  const arc::Block<int()> block = [n = 0]() mutable { return ++n; };
  CHECK(arc::retain_count(block) == 1);
  const auto second = block.copy();
  arc::Block<int()> third;
  third = second;
  CHECK(third == block);
  CHECK(arc::retain_count(block) == 3);
  CHECK(block() == 1);
  CHECK(third() == 2);
  const auto moved = std::move(third);
  CHECK(arc::retain_count(moved) == 3);
}

TEST_CASE("a null block is false and throws bad_function_call") {
  arc::Block<void()> block;
  CHECK(!block);
  CHECK(block.copy() == nullptr);
  CHECK_THROWS_AS(block(), std::bad_function_call);
  block = [] {};
  CHECK(block != nullptr);
  block = nullptr;
  CHECK_THROWS_AS(block(), std::bad_function_call);
}

TEST_CASE("an empty callable makes a null block") {
  void (*function)() = nullptr;
  int plain::* member = nullptr;
  CHECK(arc::Block<void()>(function) == nullptr);
  CHECK(arc::Block<int(plain&)>(member) == nullptr);
  CHECK(arc::Block<void()>(std::function<void()>()) == nullptr);
  CHECK(arc::Block<void()>(arc::Block<int()>()) == nullptr);
}

int twice(int x) { return 2 * x; }

TEST_CASE("Block deduces its signature") {
  const arc::Block lambda = [](int x, const std::string& s) { return s.substr(0, x == 0); };
  const arc::Block changing = [n = 0]() mutable noexcept { return ++n; };
  const arc::Block function = twice;
  const arc::Block copy = function;
  static_assert(
      std::is_same_v<decltype(lambda), const arc::Block<std::string(int, const std::string&)>>);
  static_assert(std::is_same_v<decltype(changing), const arc::Block<int()>>);
  CHECK(lambda(0, "ab") == "a");
  CHECK(changing() == 1);
  CHECK(copy(4) == 8);
}

TEST_CASE("a block takes move-only, over-aligned and large closures") {
  struct alignas(256) wide {
    int value = 1;
  };
  std::array<int, 10'000> large{};
  large.back() = 3;
  const arc::Block<bool()> aligned = [w = wide{}] { return is_aligned(&w, 256); };
  const arc::Block<int()> unique = [p = std::make_unique<int>(2)] { return *p; };
  const arc::Block<int()> big = [large] { return large.back(); };
  CHECK(aligned());
  CHECK(unique.copy()() == 2);
  CHECK(big() == 3);
}

TEST_CASE("arguments and results pass as the signature says") {
  const arc::Block<std::unique_ptr<int>(std::unique_ptr<int>)> pass = [](auto p) { return p; };
  const arc::Block<int&(int&)> same = [](int& x) -> int& { return x; };
  const arc::Block<void(int)> discarding = twice;
  const arc::Block<long(short)> converting = arc::Block<int(int)>(twice);
  const arc::Block<int(const plain&)> member = &plain::value;
  int x = 0;
  discarding(1);
  CHECK(*pass(std::make_unique<int>(1)) == 1);
  CHECK(&same(x) == &x);
  CHECK(converting(2) == 4);
  CHECK(member(plain{3}) == 3);
}

TEST_CASE("an empty callable with a destructor is destroyed with its block") {
  static int live = 0;
  struct empty {
    empty() { ++live; }
    empty(const empty&) { ++live; }
    ~empty() { --live; }
    int operator()() const { return live; }
  };
  {
    const arc::Block<int()> block = empty{};
    CHECK(block() == 1);
  }
  CHECK(live == 0);
}

TEST_CASE("exceptions leave a call, and a closure that cannot be copied leaves the old block") {
  struct fragile {
    fragile() = default;
    fragile(const fragile&) { throw std::runtime_error("copy"); }
    void operator()() const {}
  };
  arc::Block<void()> block = [] { throw std::runtime_error("call"); };
  const fragile closure;
  CHECK_THROWS_WITH(block = closure, "copy");
  CHECK_THROWS_WITH(block(), "call");
}

int overloaded(const arc::Block<void()>&) { return 0; }
int overloaded(const arc::Block<void(int)>&) { return 1; }

TEST_CASE("overloads on different signatures are not ambiguous") {
  CHECK(overloaded([] {}) == 0);
  CHECK(overloaded([](int) {}) == 1);
  CHECK(overloaded(arc::stack_block{[](int) {}}) == 1);
  CHECK(overloaded(arc::Block<void()>()) == 0);
}

struct declared;
struct listener {
  arc::Block<declared(declared)> transform;
  arc::Block<void(listener)> handler;
  arc::weak_block<void(const declared&)> observer;
};
struct declared {
  int value;
};

TEST_CASE("a block can be a member while the types in its signature are only declared") {
  listener l;
  l.transform = [](declared d) { return declared{d.value + 1}; };
  CHECK(listener(l).transform({1}).value == 2);
}

TEST_CASE("blocks work in containers and with std::function") {
  const arc::Block<int()> a = [n = 0]() mutable { return ++n; };
  const arc::Block<int()> b = [] { return 0; };
  CHECK(a != b);
  CHECK(std::set<arc::Block<int()>>{a, b, a, nullptr}.size() == 3);
  CHECK(std::unordered_set<arc::Block<int()>>{a, b, a}.size() == 2);
  const std::function<int()> function = a;
  const arc::Block<int()> back = function;
  CHECK(function() == 1);
  CHECK(back() == 2);
  CHECK(a() == 3);
}

TEST_CASE("a heap block is an object") {
  static const arc::association_key<arc::Block<int()>> handler;
  static const arc::association_key<int> tag;
  std::string log;
  arc::Block<int()> block = [p = arc::make<named>(log, 'c')] { return 5; };
  {
    const arc::autorelease_pool pool;
    const arc::id any = block;
    arc::autorelease(block);
    CHECK(arc::retain_count(block) == 3);
    CHECK(arc::cast<arc::Block<int()>>(any) == block);
    CHECK(arc::cast<arc::Block<void()>>(any) == nullptr);
    CHECK(arc::cast<arc::Block<int()>>(arc::id(arc::make<plain>())) == nullptr);
    CHECK(arc::bridge(block) == any.get());

    const auto owner = arc::make<plain>();
    arc::set_associated(owner, handler, block);
    arc::set_associated(block, tag, 1);
    CHECK(arc::get_associated(owner, handler).value()() == 5);
    CHECK(arc::get_associated(any, tag) == 1);
  }
  void* context = arc::bridge_retained(block);
  block = nullptr;
  CHECK(arc::bridge<arc::Block<int()>>(context)() == 5);
  CHECK(log.empty());
  CHECK(arc::bridge_transfer<arc::Block<int()>>(context)() == 5);
  CHECK(log == "c");
}

TEST_CASE("a global block passes through id, pools and bridging unchanged") {
  const arc::Block<int()> block = [] { return 6; };
  const auto count = arc::retain_count(block);
  {
    const arc::autorelease_pool pool;
    const arc::id any = block;
    arc::autorelease(block);
    CHECK(arc::cast<arc::Block<int()>>(any) == block);
    CHECK(arc::bridge_transfer<arc::Block<int()>>(arc::bridge_retained(block)) == block);
  }
  CHECK(arc::retain_count(block) == count);
  CHECK(block() == 6);
}

}  // namespace block_test
}  // namespace
