
#include "arc/probes.hpp"
#include "blockarc/block.hpp"

namespace {
namespace weak_block_test {

using namespace probes;

TEST_CASE("a weak_block is null once the last Block has gone") {
  arc::weak_block<int()> weak;
  CHECK(weak.lock() == nullptr);
  arc::Block<int()> block = [n = 3] { return n; };
  weak = block;
  const std::vector<arc::weak_block<int()>> copies(6, weak);
  CHECK(arc::retain_count(block) == 1);
  CHECK(weak.lock() == block);
  CHECK(copies.back().lock()() == 3);
  block = nullptr;
  CHECK(weak.expired());
  CHECK(copies.back().lock() == nullptr);
}

TEST_CASE("a block can recurse through a weak_block and still die") {
  std::string log;
  {
    const arc::byref<arc::weak_block<int(int)>> again;
    const arc::Block<int(int)> factorial = [again, p = arc::make<named>(log, 'f')](int n) {
      return n < 2 ? 1 : n * again->lock()(n - 1);
    };
    again = factorial;
    CHECK(factorial(5) == 120);
  }
  CHECK(log == "f");
}

TEST_CASE("a weak_block to a global block never expires") {
  const arc::weak_block<int()> weak = arc::Block<int()>([] { return 1; });
  CHECK(weak.lock().storage() == arc::storage::global);
  CHECK(weak.lock()() == 1);
}

TEST_CASE("a weak_block refuses a stack block and keeps its value") {
  const arc::Block<int()> heap = [n = 1] { return n; };
  arc::weak_block<int()> weak = heap;
  const arc::stack_block literal{[n = 2] { return n; }};
  const arc::Block<int()>& stack = literal;
  CHECK_THROWS_WITH_AS(weak = stack, doctest::Contains("stack block"), arc::usage_error);
  CHECK_THROWS_AS(arc::weak_block<int()>{stack}, arc::usage_error);
  CHECK(weak.lock() == heap);
}

TEST_CASE("a weak_block reads null while the block's captures are destroyed") {
  arc::weak_block<void()> weak;
  bool was_null = false;
  arc::Block<void()> block = [p = dying([&](arc::object&) { was_null = !weak.lock(); })] {};
  weak = block;
  block = nullptr;
  CHECK(was_null);
}

TEST_CASE("weak_blocks compare by identity and swap") {
  const arc::Block<int()> block = [n = 1] { return n; };
  arc::weak_block<int()> first = block;
  arc::weak_block<int()> second;
  CHECK(first != second);
  swap(first, second);
  CHECK(first == nullptr);
  CHECK(block == second);
  CHECK(block != first);
  first = second;
  CHECK(first == second);
}

}  // namespace weak_block_test
}  // namespace
