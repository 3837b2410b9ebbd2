#include <array>
#include <cstdlib>
#include <string>
#include <thread>

#include "debug/probes.hpp"
#include "support/allocations.hpp"
#include "support/child.hpp"

namespace {

struct Drawable : virtual arc::object {};
struct Shape : Drawable {
  int sides = 3;
};

namespace zombies_test {

template <class T>
arc::unsafe_unretained<T> dead() {
  return arc::make<T>();
}

TEST_CASE("using a dead object through unsafe_unretained aborts with its type") {
  CHECK_ABORTS_WITH("use of a dead Node", dead<Node>()->first.reset());
  CHECK_ABORTS_WITH("use of a dead std::string", (*dead<std::string>()).clear());
  CHECK_ABORTS_WITH("use of a dead Node", [[maybe_unused]] Node* raw = dead<Node>());
  CHECK_ABORTS_WITH("retain of a dead Node", const arc::strong<Node> owner = dead<Node>());
  CHECK_ABORTS_WITH("use of a dead Node", const arc::weak<Node> watcher = dead<Node>());
  CHECK_ABORTS_WITH("use of a dead int", static_cast<void>(arc::retain_count(dead<int>())));
}

TEST_CASE("a zombie is found through a virtual base") {
  CHECK_ABORTS_WITH("use of a dead Shape", ++dead<Shape>()->sides);
  CHECK_ABORTS_WITH("use of a dead Shape", arc::unsafe_unretained<Drawable>{dead<Shape>()});
  CHECK_ABORTS_WITH("use of a dead Shape", arc::release(dead<Shape>()));
}

TEST_CASE("using an autoreleasing pointer after its pool aborts") {
  arc::autorelease_pool pool;
  const arc::autoreleasing<Node> stale = arc::make<Node>();
  pool.drain();
  CHECK_ABORTS_WITH("use of a dead Node", stale->first.reset());
  CHECK_ABORTS_WITH("retain of a dead Node", const arc::id owner = stale);
}

TEST_CASE("bridging a dead object aborts") {
  void* context = arc::bridge(arc::make<Shape>());
  CHECK_ABORTS_WITH("use of a dead Shape", static_cast<void>(arc::bridge<Shape>(context)));
  CHECK_ABORTS_WITH("use of a dead Shape", arc::bridge_transfer<Shape>(context));
  CHECK_ABORTS_WITH("use of a dead Node", static_cast<void>(arc::bridge(dead<Node>())));
  CHECK_ABORTS_WITH("retain of a dead Node", static_cast<void>(arc::bridge_retained(dead<Node>())));
  void* block = arc::bridge(arc::Block<int()>([n = 1] { return n; }));
  CHECK_ABORTS_WITH("use of a dead Block made at", arc::bridge<arc::Block<int()>>(block)());
}

TEST_CASE("counting a dead object by hand aborts") {
  CHECK_ABORTS_WITH("retain of a dead Node", arc::retain(dead<Node>()));
  CHECK_ABORTS_WITH("over-release of a dead Node", arc::release(dead<Node>()));
  CHECK_ABORTS_WITH("over-release of a dead Node", arc::release(arc::make<Node>()));
}

TEST_CASE("a dangling pointer may still be copied, tested and compared") {
  const arc::unsafe_unretained<Node> dangling = dead<Node>();
  const arc::unsafe_unretained<const Node> copy = dangling;
  CHECK(static_cast<bool>(copy));
  CHECK((copy == dangling));
  CHECK((dangling != arc::make<Node>()));
}

TEST_CASE("a zombie outlasts the thread that made it, and many later deaths") {
  arc::unsafe_unretained<Node> dangling;
  std::thread([&] { dangling = dead<Node>(); }).join();
  for (int n = 0; n < 5000; ++n) dead<int>();
  CHECK_ABORTS_WITH("use of a dead Node", dangling->first.reset());
}

TEST_CASE("the quarantine is bounded") {
  constexpr std::ptrdiff_t bound = 9 << 20;
  const support::allocation_counter allocations;
  for (int n = 0; n < 1000; ++n) dead<std::array<char, 64 << 10>>();
  CHECK(allocations.live_bytes() < bound);
  dead<std::array<char, 16 << 20>>();
  CHECK(allocations.live_bytes() < bound);
}

#if BLOCKARC_DETAIL_POSIX
TEST_CASE("the environment can turn the quarantine off") {
  CHECK_IN_FRESH_PROCESS({
    ::setenv("BLOCKARC_NO_ZOMBIES", "1", 1);
    const debug::leak_scope scope;
    const support::allocation_counter allocations;
    dead<std::array<char, 64 << 10>>();
    CHECK(allocations.live_bytes() < 64 << 10);
    CHECK(scope.leaks().empty());
  });
}
#endif

TEST_CASE("autoreleasing with no pool open warns once") {
  const support::outcome pooled = support::in_child([] {
    const arc::autorelease_pool pool;
    arc::autorelease(arc::make<Node>());
  });
  const support::outcome bare = support::in_child([] {
    arc::autorelease(arc::make<Node>());
    std::thread([] { arc::autorelease(arc::make<int>()); }).join();
  });
  if (bare.skipped || pooled.skipped) return;
  CHECK(pooled.output.empty());
  CHECK(bare.exit_code == 0);
  CHECK(bare.output ==
        "blockarc: warning: a Node was autoreleased with no pool open, and lives until its thread "
        "ends\n");
}

}  // namespace zombies_test
}  // namespace
