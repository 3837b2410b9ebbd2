// The library in Objective-C++, with and without ARC. Exits with 0 if each block was kept for as
// long as its owner, and no longer.
#include <blockarc/blockarc.hpp>

#include <type_traits>

namespace arc = blockarc;

namespace {

using getter = int (^)();

struct owners {
  arc::Block<int()> block;
  arc::Block<int()> from_stack_block;
  arc::Block<int()> weakified;
  arc::native_block<int()> native;
  arc::native_block<int()> wrapped;
  std::future<int> submitted;
};

[[gnu::noinline]] arc::weak<int> fill(owners& kept, const arc::dispatch::queue& queue) {
  const auto captured = arc::make<int>(7);
  __block int calls = 0;
  getter strong_literal = ^{
    return ++calls > 0 ? *captured : 0;
  };
#if __has_feature(objc_arc)
  __unsafe_unretained getter literal = strong_literal;
  __weak getter weak_literal = strong_literal;
  static_assert(std::is_same_v<decltype(arc::Block{weak_literal}), arc::Block<int()>>);
  kept.block = weak_literal;
#else
  const getter literal = strong_literal;
  kept.block = literal;
#endif
  static_assert(std::is_same_v<decltype(arc::Block{literal}), arc::Block<int()>>);
  static_assert(std::is_same_v<decltype(arc::to_native(literal)), arc::native_block<int()>>);
  kept.from_stack_block = arc::stack_block{strong_literal};
  kept.weakified = arc::weakify(captured, ^(int& value) {
    return value + *captured - 7;
  });
  kept.native = literal;
  kept.wrapped = arc::to_native([captured] { return *captured; });
  kept.submitted = queue.submit(literal);
  return captured;
}

}  // namespace

int main() {
  const auto queue = arc::dispatch::queue::serial();
  arc::weak<int> life;
  int sum = 0;
  @autoreleasepool {
    owners kept;
    queue.suspend();
    life = fill(kept, queue);
    queue.resume();
    sum += kept.submitted.get();
    const getter borrowed = kept.wrapped;
    sum += kept.block() + kept.from_stack_block() + kept.weakified() + kept.native() + borrowed();
    queue.sync([] {});
  }
  return sum == 6 * 7 && life.expired() ? 0 : 1;
}
