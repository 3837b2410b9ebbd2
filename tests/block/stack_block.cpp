#include <memory>
#include <type_traits>

#include "arc/probes.hpp"
#include "blockarc/block.hpp"
#include "support/allocations.hpp"

namespace {
namespace stack_block_test {

using namespace probes;

using action = arc::Block<int()>;

/// Shows `body` the literal as a function's parameter sees it.
template <class F>
void with(const action& block, F body) {
  body(block);
}

action keep(const action& block) { return block; }

TEST_CASE("a stack block and the byref that it captures allocate nothing") {
  on_new_thread([] {
    const auto each = [](const arc::Block<void(int)>& body) {
      for (int i = 1; i <= 4; ++i) body(i);
      return body.storage();
    };
    const support::allocation_counter allocations;
    const arc::byref<int> sum = 0;
    const auto storage = each(arc::stack_block{[sum](int x) { *sum += x; }});
    CHECK(allocations.count() == 0);
    CHECK(storage == arc::storage::stack);
    CHECK(sum.storage() == arc::storage::stack);
    CHECK(*sum == 10);
  });
}

TEST_CASE("a literal can be named and called, but not copied or moved") {
  const int n = 1;
  const arc::stack_block literal{[m = n] { return m; }};
  using type = std::remove_const_t<decltype(literal)>;
  static_assert(!std::is_copy_constructible_v<type> && !std::is_move_constructible_v<type>);
  const action& block = literal;
  CHECK(block.storage() == arc::storage::stack);
  CHECK(block() == 1);
  CHECK(literal() == 1);
}

TEST_CASE("each copy of a stack block is a new heap block with the closure's current state") {
  with(arc::stack_block{[n = 0]() mutable { return ++n; }}, [](const action& block) {
    CHECK(block() == 1);
    const action first = block.copy();
    action second;
    second = block;
    CHECK(first.storage() == arc::storage::heap);
    CHECK(second.storage() == arc::storage::heap);
    CHECK(first != second);
    CHECK(first != block);
    CHECK(arc::retain_count(first) == 1);
    CHECK(first() == 2);
    CHECK(second() == 2);
    CHECK(block() == 2);
  });
}

TEST_CASE("a Block held by value never refers to the stack") {
  const auto by_value = [](action block) { return block; };
  const action initialised = arc::stack_block{[n = 1] { return n; }};
  const action passed = by_value(arc::stack_block{[n = 2] { return n; }});
  action assigned;
  assigned = arc::stack_block{[n = 3] { return n; }};
  for (const auto* block : {&initialised, &passed, &std::as_const(assigned)}) {
    CHECK(block->storage() == arc::storage::heap);
  }
  CHECK(initialised() + passed() + assigned() == 6);
}

TEST_CASE("a stack block retains its captures once, and its heap copy once more") {
  const auto p = arc::make<plain>();
  with(arc::stack_block{[p] { return p->value; }}, [&](const action& block) {
    CHECK(arc::retain_count(p) == 2);
    const action heap = block.copy();
    CHECK(arc::retain_count(p) == 3);
    const action again = heap.copy();
    CHECK(arc::retain_count(p) == 3);
  });
  CHECK(arc::retain_count(p) == 1);
}

TEST_CASE("a block that captures another keeps it alive, on the heap") {
  std::string log;
  action outer;
  with(arc::stack_block{[p = arc::make<named>(log, 'i')] { return 7; }}, [&](const action& inner) {
    outer = [inner] { return inner.storage() == arc::storage::heap ? inner() : -1; };
  });
  CHECK(log.empty());
  CHECK(outer() == 7);
  outer = nullptr;
  CHECK(log == "i");
}

TEST_CASE("a stack block with a move-only closure can be called, and refuses to be copied") {
  with(arc::stack_block{[p = std::make_unique<int>(4)] { return *p; }}, [](const action& block) {
    action target = [] { return 1; };
    CHECK_THROWS_WITH_AS(target = block, doctest::Contains("move-only"), arc::usage_error);
    CHECK(target() == 1);
    CHECK(block() == 4);
  });
}

TEST_CASE("a stack block takes over-aligned and generic closures, and other signatures") {
  struct alignas(128) wide {
    int value = 1;
  };
  const auto call = [](const arc::Block<long(int)>& block) { return block(2) + block.copy()(2); };
  CHECK(call(arc::stack_block{[w = wide{}](int) { return is_aligned(&w, 128); }}) == 2);
  CHECK(call(arc::stack_block{[n = 3](auto x) { return x * n; }}) == 12);
}

TEST_CASE("keeping a stack block as an object keeps a heap copy") {
  std::string log;
  arc::id any;
  void* context = nullptr;
  {
    const arc::autorelease_pool pool;
    with(arc::stack_block{[p = arc::make<named>(log, 'c')] { return 8; }},
         [&](const action& block) {
           any = block;
           context = arc::bridge_retained(block);
           arc::autorelease(block);
         });
  }
  CHECK(arc::cast<action>(any).storage() == arc::storage::heap);
  any = nullptr;
  CHECK(log.empty());
  CHECK(arc::bridge_transfer<action>(context)() == 8);
  CHECK(log == "c");
}

TEST_CASE("a copy of a literal that captures nothing outlives the literal") {
  const action kept = keep(arc::stack_block{[] { return 9; }});
  CHECK(kept.storage() != arc::storage::stack);
  CHECK(kept() == 9);
}

TEST_CASE("a literal, named or not, can be stored wherever a Block can") {
  const arc::stack_block literal{[n = 1] { return n; }};
  const auto returned = [&]() -> action { return literal; };
  std::vector<action> all{literal, action(literal), action{literal}, returned()};
  all.emplace_back(literal);
  all.push_back(literal);
  all.push_back(arc::stack_block{[n = 1] { return n; }});
  const arc::byref<action> cell = literal;
  cell = literal;
  all.push_back(*cell);
  for (const auto& block : all) CHECK((block.storage() == arc::storage::heap && block() == 1));
}

TEST_CASE("one literal can be bound to several signatures") {
  const arc::stack_block literal{[n = 0]() mutable { return ++n; }};
  const action& counting = literal;
  const arc::Block<void()>& discarding = literal;
  discarding();
  CHECK(counting() == 2);
  CHECK(discarding.storage() == arc::storage::stack);
}

TEST_CASE("a bridged stack block comes back as a heap copy, or is refused") {
  const auto round_trip = [](const action& b) { return arc::bridge<action>(arc::bridge(b)); };
  CHECK(round_trip(arc::stack_block{[n = 1] { return n; }})() == 1);
  CHECK_THROWS_AS(round_trip(arc::stack_block{[p = std::make_unique<int>()] { return *p; }}),
                  arc::usage_error);
}

}  // namespace stack_block_test
}  // namespace
