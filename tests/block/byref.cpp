#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "arc/probes.hpp"
#include "blockarc/block.hpp"
#include "support/allocations.hpp"
#include "support/child.hpp"

namespace {
namespace byref_test {

using namespace probes;

constexpr auto stack = arc::storage::stack;
constexpr auto heap = arc::storage::heap;

TEST_CASE("copying a stack block moves its byref to the heap, and all three forward to it") {
  const arc::byref<int> total = 0;
  const int* before = &*total;
  const arc::stack_block literal{[total] { ++*total; }};
  const arc::Block<void()>& on_stack = literal;
  on_stack();
  CHECK(total.storage() == stack);
  CHECK(&*total == before);

  const auto on_heap = on_stack.copy();
  const int* after = &*total;
  CHECK(total.storage() == heap);
  CHECK(after != before);
  ++*total;
  on_stack();
  on_heap();
  on_stack.copy()();
  CHECK(*total == 5);
  CHECK(&*total == after);
}

TEST_CASE("a byref is promoted by each way that its closure can escape") {
  const arc::byref<int> total = 1;
  auto closure = [total] { ++*total; };
  closure();
  CHECK(total.storage() == stack);
  SUBCASE("a heap block") { arc::Block<void()>{closure}(); }
  SUBCASE("a std::function") { std::function<void()>{closure}(); }
  SUBCASE("a thread") { std::thread(closure).join(); }
  SUBCASE("a move") { decltype(closure){std::move(closure)}(); }
  SUBCASE("a capture of the capture") {
    [total] { [total] { ++*total; }(); }();
  }
  CHECK(total.storage() == heap);
  CHECK(*total == 3);
}

auto make_counter() {
  arc::byref<int> count = 10;
  return [count] { return ++*count; };
}

TEST_CASE("a returned lambda takes the byref with it") {
  const auto first = make_counter();
  const auto second = make_counter();
  CHECK(first() == 11);
  CHECK(first() == 12);
  CHECK(second() == 11);
}

TEST_CASE("borrowers that outlive the declaring scope share one cell, whichever left earlier") {
  for (std::size_t early = 0; early < 3; ++early) {
    std::string log;
    std::optional<arc::byref<arc::strong<named>>> borrowers[3];
    {
      const arc::byref<arc::strong<named>> cell = arc::make<named>(log, 'v');
      for (auto& borrower : borrowers) borrower.emplace(cell);
      borrowers[early].reset();
    }
    auto& one = borrowers[(early + 1) % 3];
    auto& other = borrowers[(early + 2) % 3];
    CHECK(one->storage() == heap);
    CHECK(&**one == &**other);
    one.reset();
    CHECK(log.empty());
    other.reset();
    CHECK(log == "v");
  }
}

TEST_CASE("a byref can be moved, returned and kept in a growing vector") {
  const auto pick = [](bool first) {
    arc::byref<int> a = 1;
    arc::byref<int> b = 2;
    if (first) return a;
    return b;
  };
  std::vector<arc::byref<int>> cells;
  while (cells.size() < 20) cells.push_back(pick(cells.size() % 2 == 0));
  int sum = 0;
  for (const auto& cell : cells) sum += *cell;
  CHECK(sum == 30);
}

TEST_CASE("a value shared by two blocks is destroyed once, after both and the frame") {
  std::string log;
  arc::Block<void()> rename;
  arc::Block<char()> read;
  {
    const arc::byref<arc::strong<named>> cell = arc::make<named>(log, 'a');
    rename = [cell] { (*cell)->name = 'b'; };
    read = [cell] { return (*cell)->name; };
    CHECK(arc::retain_count(*cell) == 1);
  }
  rename();
  rename = nullptr;
  CHECK(read() == 'b');
  CHECK(log.empty());
  read = nullptr;
  CHECK(log == "b");
}

TEST_CASE("the frame keeps a promoted cell after the blocks have gone") {
  std::string log;
  {
    const arc::byref<arc::strong<named>> cell = arc::make<named>(log, 'a');
    arc::Block<void()>([cell] { (*cell)->name = 'b'; })();
    CHECK((*cell)->name == 'b');
    CHECK(log.empty());
  }
  CHECK(log == "b");
}

TEST_CASE("promotion moves a strong value and leaves nothing behind in the frame") {
  const auto p = arc::make<plain>();
  const arc::byref<arc::strong<plain>> cell = p;
  const arc::Block<void()> clear = [cell] { cell = nullptr; };
  CHECK(arc::retain_count(p) == 2);
  clear();
  CHECK(arc::retain_count(p) == 1);
}

TEST_CASE("scalars and this library's pointers and blocks start on the stack") {
  enum class colour { red };
  on_new_thread([] {
    const support::allocation_counter allocations;
    CHECK(arc::byref<double>().storage() == stack);
    CHECK(arc::byref<colour>().storage() == stack);
    CHECK(allocations.count() == 0);
  });
  CHECK(arc::byref<const char*>().storage() == stack);
  CHECK(arc::byref<arc::id>().storage() == stack);
  CHECK(arc::byref<arc::weak<plain>>().storage() == stack);
  CHECK(arc::byref<arc::unsafe_unretained<plain>>().storage() == stack);
  CHECK(arc::byref<arc::Block<void()>>().storage() == stack);
  CHECK(arc::byref<arc::weak_block<void()>>().storage() == stack);
  CHECK(arc::byref<std::string>().storage() == heap);
  CHECK(*arc::byref<int>() == 0);
}

template <class T>
bool survives_promotion() {
  const arc::byref<T> variable;
  const T* before = &*variable;
  const arc::Block<void()> block = [variable] {};
  return variable.storage() == heap && &*variable == before;
}

TEST_CASE("a reference to a pointer or a block survives promotion") {
  CHECK(survives_promotion<const char*>());
  CHECK(survives_promotion<arc::weak<plain>>());
  CHECK(survives_promotion<arc::unsafe_unretained<plain>>());
  CHECK(survives_promotion<arc::weak_block<void()>>());

  using done = arc::Block<void()>;
  const arc::byref<arc::id> a = arc::make<plain>();
  const arc::byref<arc::id> b = arc::make<plain>();
  CHECK([](const arc::id& p, const done&) { return p != nullptr; }(*a, [a] {}));
  CHECK([](const done&, const arc::id& p) { return p != nullptr; }([b] {}, *b));
  const arc::byref<arc::Block<int(done)>> step = [](const done&) { return 1; };
  CHECK((*step)([step] {}) == 1);
}

TEST_CASE("a block that is pushed onto the byref vector that it captures is not lost") {
  const arc::byref<std::vector<arc::Block<void()>>> v;
  v->push_back([v] {});
  CHECK(v->size() == 1);
  v->clear();
}

TEST_CASE("assignment converts the value before it locates the cell") {
  const arc::byref<arc::Block<int(int)>> sum;
  sum = [sum](int n) { return n == 0 ? 0 : n + (*sum)(n - 1); };
  CHECK(sum.storage() == heap);
  CHECK(sum.get()(4) == 10);
  sum = nullptr;
}

TEST_CASE("assignment between two byrefs assigns the value") {
  arc::byref<int> a = 1;
  const arc::byref<int> b = 2;
  a = b;
  b = 3;
  CHECK(*a == 2);
  [a, b] { a = b; }();
  CHECK(*a == 3);
  a = arc::byref<int>(4);
  CHECK(*a == 4);
  CHECK(a.storage() == stack);

  const arc::byref<std::string> text = "left";
  const arc::byref<std::string> other = "right";
  text = other;
  other = "changed";
  CHECK(*text == "right");
}

TEST_CASE("a byref holds move-only, immovable and over-aligned values") {
  struct alignas(256) wide {
    int value = 0;
  };
  const arc::byref<std::unique_ptr<int>> unique = std::make_unique<int>(1);
  const arc::byref<std::atomic<int>> immovable = 2;
  const arc::byref<wide> aligned;
  const arc::byref<plain> object{5};
  const arc::Block<void()> change = [=] {
    unique = std::make_unique<int>(3);
    ++*immovable;
    aligned = {4};
    ++object->value;
  };
  change();
  CHECK(**unique == 3);
  CHECK(immovable->load() == 3);
  CHECK(aligned->value == 4);
  CHECK(is_aligned(&*aligned, 256));
  CHECK(object->value == 6);
}

TEST_CASE("a promoted weak value is still zeroed") {
  auto p = arc::make<plain>();
  const arc::byref<arc::weak<plain>> cell = p;
  const arc::Block<bool()> alive = [cell] { return !cell->expired(); };
  CHECK(alive());
  p = nullptr;
  CHECK(!alive());
}

TEST_CASE("the destructor of a replaced value may promote the byref") {
  const arc::byref<arc::id> cell;
  const arc::id next = arc::make<plain>();
  arc::Block<arc::id()> read;
  cell = dying([&](arc::object&) { read = [cell] { return *cell; }; });
  cell = next;
  CHECK(read() == next);
  CHECK(arc::retain_count(next) == 2);
}

TEST_CASE("a byref takes the constants and conversions that a plain variable takes") {
  const arc::byref<std::size_t> size = 0;
  const arc::byref<float> ratio = 1;
  const arc::byref<const int> fixed = 4;
  const arc::byref<std::atomic<int>> counter = std::int16_t{1};
  const arc::byref deduced = 'c';
  size = 2;
  ratio = 3;
  counter = 5;
  CHECK(*size == 2);
  CHECK(*ratio > 2.5F);
  CHECK(*fixed + counter->load() == 9);
  CHECK(*deduced == 'c');
  size = {};
  CHECK(*size == 0);

  const arc::byref<arc::strong<plain>> strong = arc::make<plain>(6);
  const arc::byref<arc::weak<plain>> weak;
  weak = strong;
  CHECK(arc::send(weak, &plain::value) == 6);
}

TEST_CASE("swap exchanges the values of two byrefs") {
  const arc::byref<int> a = 1;
  const arc::byref<int> b = 2;
  swap(a, b);
  CHECK(*a * 10 + *b == 21);
}

TEST_CASE("every spelling of swap exchanges what two byrefs read") {
  arc::byref<std::string> x = "x";
  arc::byref<std::string> y = "y";
  swap(x, y);
  CHECK(*x + *y == "yx");
  std::swap(x, y);
  CHECK(*x + *y == "xy");
  std::ranges::swap(x, y);
  std::swap(x, x);
  x = *x + '!';
  CHECK(*x + *y == "y!x");
}

TEST_CASE("blocks see swap of the values, and follow their variables through std::swap") {
  arc::byref<int> x = 1;
  arc::byref<int> y = 2;
  const auto read = [x] { return *x; };
  swap(x, y);
  CHECK(read() == 2);
  std::swap(x, y);
  y = 3;
  CHECK(read() == 3);
  CHECK(*x == 1);
}

TEST_CASE("move-assignment takes over the variable if either has been captured") {
  arc::byref<std::unique_ptr<int>> a = std::make_unique<int>(1);
  const auto* place = &*a;
  a = arc::byref<std::unique_ptr<int>>(std::make_unique<int>(2));
  CHECK(&*a == place);

  const auto first = [a] { return **a; };
  arc::byref<std::unique_ptr<int>> b = std::make_unique<int>(3);
  const auto second = [b] { return **b; };
  auto& moved_from = b;
  a = std::move(b);
  **a = 4;
  CHECK(**moved_from == 4);
  moved_from = std::make_unique<int>(5);
  CHECK(first() * 100 + second() * 10 + **moved_from == 245);

  arc::byref<std::atomic<int>> immovable = 6;
  immovable = arc::byref<std::atomic<int>>(7);
  CHECK(immovable->load() == 7);
}

TEST_CASE("exchange gives the old value, and blocks see the new one") {
  const arc::byref<std::size_t> count = 1;
  const arc::byref<arc::Block<std::size_t()>> handler = [count] { return *count; };
  CHECK(count.exchange(2) == 1);
  CHECK(handler.exchange([handler] { return std::size_t{9}; })() == 2);
  CHECK(handler.exchange(nullptr)() == 9);
}

TEST_CASE("a capture that has been moved from aborts when read") {
  const arc::byref<int> declared = 1;
  arc::byref<int> capture = declared;
  auto& same = capture;
  const arc::byref<int> moved = std::move(capture);
  CHECK(&*moved == &*declared);
  CHECK_ABORTS_WITH("moved from", ++*same);
}

TEST_CASE("braces fill a byref container as they fill the container itself") {
  const arc::byref<std::vector<int>> one{3};
  const arc::byref<std::vector<int>> several = {1, 2, 3};
  const arc::byref<std::vector<int>> sized(3U);
  CHECK(*one == std::vector{3});
  CHECK(*several == std::vector{1, 2, 3});
  CHECK(*sized == std::vector{0, 0, 0});
  several = {4, 5};
  CHECK(*several == std::vector{4, 5});
}

}  // namespace byref_test
}  // namespace
