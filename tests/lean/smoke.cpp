// Uses every layer with -fno-exceptions -fno-rtti, where misuse aborts instead of throwing.
// cmake/expect_aborts.cmake runs it, and describes its arguments.
#include <blockarc/blockarc.hpp>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>

#if defined(__cpp_exceptions) || defined(__cpp_rtti)
#error "tests/lean must be built with -fno-exceptions -fno-rtti"
#endif

namespace arc = blockarc;
namespace dispatch = blockarc::dispatch;

namespace {

void check(bool holds, int line = __builtin_LINE()) {
  if (holds) return;
  std::fprintf(stderr, "%s:%d: check failed\n", __FILE__, line);
  std::_Exit(1);
}

struct Node : arc::object {
  [[nodiscard]] int answer() const { return 42; }
};

struct Hermit : arc::object {
  [[nodiscard]] bool allows_weak_reference() const override { return false; }
};

void use_ownership() {
  arc::strong<Node> node = arc::make<Node>();
  const arc::weak<Node> watcher = node;
  {
    const arc::autorelease_pool pool;
    [[maybe_unused]] const arc::autoreleasing<Node> pooled = node;
    node = nullptr;
    check(arc::send(watcher, &Node::answer) == 42);
  }
  check(watcher.expired());
  check(*arc::make<std::string>("boxed") == "boxed");
}

arc::Block<void(int)> keep(const arc::Block<void(int)>& block) { return block; }

void use_blocks() {
  const arc::byref<int> sum = 0;
  const auto add = keep(arc::stack_block{[sum](int x) { *sum += x; }});
  add(3);
  check(add.storage() == arc::storage::heap);
  check(*sum == 3);
}

void use_dispatch() {
  const auto serial = dispatch::queue::serial("smoke");
  const dispatch::group group;
  const dispatch::semaphore slots{2};
  const arc::byref<int> done = 0;
  for (int i = 0; i < 1000; ++i) {
    slots.wait();
    group.async(dispatch::queue::global(), [=] {
      serial.sync([&] { ++*done; });
      slots.signal();
    });
  }
  group.notify(dispatch::queue::main(), [] { dispatch::stop_main(); });
  dispatch::run_main();
  check(*done == 1000);
}

struct misuse {
  const char* message;
  void (*commit)();
};

constexpr std::array misuses{
    misuse{"weak", [] { const arc::weak<Hermit> watcher = arc::make<Hermit>(); }},
    misuse{"bad_function_call|null", [] { arc::Block<void()>{}(); }},
    misuse{
        "move-only",
        [] { keep(arc::stack_block{[owned = std::make_unique<int>()](int x) { *owned = x; }}); }},
    misuse{"leave", [] { dispatch::group{}.leave(); }},
    misuse{"re-entered",
           [] {
             const auto serial = dispatch::queue::serial("re-entered");
             serial.sync([&] { serial.sync([] {}); });
           }},
};

}  // namespace

int main(int argc, char** argv) {
  if (argc == 1) {
    use_ownership();
    use_blocks();
    use_dispatch();
    return 0;
  }
  const std::size_t index = std::strtoul(argv[1], nullptr, 10);
  if (index >= misuses.size()) return 77;
  std::puts(misuses[index].message);
  std::fflush(stdout);
  misuses[index].commit();
}
