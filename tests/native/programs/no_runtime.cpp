// Built with -fblocks and linked without the Blocks runtime, which it must not need.
#include <blockarc/blockarc.hpp>

#if defined(Block_copy) && !defined(__APPLE__)
#error "the library must not include <Block.h>"
#endif

namespace arc = blockarc;

int main() {
  const auto total = arc::make<int>(0);
  const arc::Block<void()> add = arc::weakify(total, [](int& sum) { ++sum; });
  const arc::Block<void()> copied = arc::stack_block{[&] { add(); }};
  const auto queue = arc::dispatch::queue::serial();
  queue.async(add);
  queue.async(copied);
  return queue.sync([&] { return *total; }) == 2 ? 0 : 1;
}
