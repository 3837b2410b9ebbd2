// Each `// print` comment gives an expression, and a pattern for what gdb makes of it at stop().
// In a pattern, OWNER and BUTTON stand for the addresses in `owner` and `protocol`.
#include <blockarc/arc.hpp>
#include <blockarc/block.hpp>

#include <utility>

namespace arc = blockarc;

struct Protocol : virtual arc::object {};
struct Padding {
  Padding() = default;
  Padding(const Padding&) = default;
  virtual ~Padding() = default;
};
struct Widget : Padding, arc::object {
  int size = 3;
};
struct Button : Protocol {};
struct alignas(64) Wide {
  int value = 9;
};

void stop() {}

int main() {
  const arc::autorelease_pool pool;

  // print none: ^strong<Widget> \(null\)$
  const arc::strong<Widget> none;
  // print owner: ^strong<Widget> \(count 3\) = \{get\(\) = OWNER\}$
  const auto owner = arc::make<Widget>();
  // print any: ^strong<object> \(count 3\)
  const arc::id any = owner;
  // print pooled: ^autoreleasing<Widget> \(count 3\) = \{get\(\) = OWNER\}$
  [[maybe_unused]] const arc::autoreleasing<Widget> pooled = owner;
  // print unretained: ^unsafe_unretained<Widget> \(count 3\) = \{get\(\) = OWNER\}$
  [[maybe_unused]] const arc::unsafe_unretained<Widget> unretained = owner;
  // print watcher: ^weak<Widget> \(count 3\) = \{get\(\) = OWNER\}$
  const arc::weak<Widget> watcher = owner;
  // print expired: ^weak<Widget> \(null\)$
  const arc::weak<Widget> expired = arc::make<Widget>();
  // print protocol: ^strong<Protocol> \(count 1\)
  const arc::strong<Protocol> protocol = arc::make<Button>();
  // print weak_protocol: ^weak<Protocol> \(count 1\) = \{get\(\) = BUTTON\}$
  const arc::weak<Protocol> weak_protocol = protocol;
  // print wide: ^strong<Wide> \(count 2\)
  const auto wide = arc::make<Wide>();
  // print weak_wide: ^weak<Wide> \(count 2\)
  const arc::weak<Wide> weak_wide = wide;
  // print atomic: ^atomic_strong<Wide> \(count 2\)
  const arc::atomic_strong<Wide> atomic = wide;
  // print copy: ^copied<Widget> \(count 1\)
  const arc::copied<Widget> copy = owner;

  const int answer = owner->size * 14;
  // print no_block: ^Block<int ?\((void)?\)> \(null\)$
  const arc::Block<int()> no_block;
  // print global: ^Block<.*> \(global\)$
  const arc::Block<int()> global = [] { return 1; };
  // print heap: ^Block<.*> \(heap, count 1\) = \{closure = \{_*answer = 42\}\}$
  const arc::Block<int()> heap = [answer] { return answer; };
  // print weak_heap: ^weak_block<.*> \(count 1\)$
  const arc::weak_block<int()> weak_heap = heap;

  // print local: ^byref<int> \(stack\) = \{value = 5\}$
  const arc::byref<int> local = 5;
  // print shared: ^byref<int> \(heap, count 2\) = \{value = 6\}$
  const arc::byref<int> shared = 6;
  const arc::Block<int()> sharer = [shared] { return *shared; };
  // print again: ^byref<Block<.*>> \(heap, count 2\) = \{value = Block<.*> \(heap, count 1\)\}$
  const arc::byref<arc::Block<int()>> again;
  again = [again] { return (*again)(); };

  // print pointer: ^byref<.*> \(stack\) = \{value = .*0x0\}$
  const arc::byref<int*> pointer;

  // print zombie: ^unsafe_unretained<Widget> \(zombie\)
  [[maybe_unused]] const arc::unsafe_unretained<Widget> zombie = arc::make<Widget>();

  const arc::stack_block literal{[answer] { return answer; }};
  // print on_stack: ^Block<.*> \(stack\) = \{closure = \{_*answer = 42\}\}$
  [[maybe_unused]] const arc::Block<int()>& on_stack = literal;

  stop();
  again = nullptr;
}
