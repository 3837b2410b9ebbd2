#include <blockarc/dispatch.hpp>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdlib>
#include <mutex>
#include <thread>
#include <vector>

#include "debug/probes.hpp"
#include "support/child.hpp"

#if BLOCKARC_DETAIL_POSIX
#include <sys/wait.h>
#include <unistd.h>
#endif

namespace {
namespace threads_test {

namespace dispatch = blockarc::dispatch;

struct Guarded : arc::object {
  void visit_references(debug::visitor& visit) const {
    const std::lock_guard guard{mutex};
    visit(items);
  }

  mutable std::mutex mutex;
  std::vector<arc::id> items;
};

/// Threads that make and drop objects of every kind, but never a cycle.
class churn {
 public:
  churn() {
    for (std::thread& each : threads_) {
      each = std::thread([this] {
        while (!stopped_) step();
      });
    }
    while (steps_ == 0) std::this_thread::yield();
  }
  ~churn() {
    stopped_ = true;
    for (std::thread& each : threads_) each.join();
  }

 private:
  void step() {
    static const arc::association_key<arc::id> key;
    const auto owner = arc::make<Guarded>();
    const arc::byref<arc::id> variable = arc::id(arc::make<Node>());
    arc::set_associated(owner, key, *variable);
    const arc::Block<void()> block = [variable, watcher = arc::weak{owner}] {};
    {
      const std::lock_guard guard{owner->mutex};
      owner->items.emplace_back(block);
    }
    if (++steps_ % 2 == 0) shared_ = owner;
  }

  std::atomic<bool> stopped_{false};
  std::atomic<unsigned> steps_{0};
  arc::atomic_strong<Guarded> shared_;
  std::thread threads_[2];
};

TEST_CASE("queries are right while other threads make and drop objects") {
  const debug::leak_scope scope;
  const auto node = arc::make<Node>();
  node->first = node;
  {
    const churn others;
    for (int round = 0; round < 100; ++round) CHECK(cycles() == "Node -> Node|");
  }
  node->first.reset();
  CHECK(leaks_in(scope) == "1 Node|");
}

// The sanitizers' own allocators may be left locked by a fork among threads.
#if BLOCKARC_DETAIL_POSIX && !BLOCKARC_DETAIL_SANITIZED
TEST_CASE("a forked child goes on recording") {
  const churn others;
  for (int round = 0; round < 20; ++round) {
    const pid_t child = ::fork();
    if (child == 0) {
      ::alarm(30);
      const debug::leak_scope scope;
      const auto node = arc::make<Node>();
      std::_Exit(leaks_in(scope) == "1 Node|" ? 0 : 1);
    }
    int status = -1;
    ::waitpid(child, &status, 0);
    CHECK(status == 0);
  }
}
#endif

TEST_CASE("dispatch objects are listed under their public names") {
  const debug::leak_scope scope;
  const dispatch::group group;
  const dispatch::semaphore semaphore{0};
  const dispatch::work_item item{[] {}};
  const dispatch::timer_source timer{dispatch::queue::global()};
  CHECK(leaks_in(scope) ==
        "1 dispatch::group|1 dispatch::semaphore|1 dispatch::timer_source|1 dispatch::work_item|");
}

TEST_CASE("dispatch objects are no leak once dropped, though a worker may still hold them") {
  const auto queue = dispatch::queue::concurrent("work");
  for (int round = 0; round < 100; ++round) {
    const debug::leak_scope scope;
    {
      const dispatch::group group;
      group.async(queue, [held = arc::make<Node>()] {});
      const dispatch::work_item item{[held = arc::make<Node>()] {}};
      queue.async(item);
      queue.after(std::chrono::hours(1), [] {}).cancel();
      queue.apply(4, [](std::size_t) {});
      const dispatch::add_source source{queue};
      source.activate();
      group.wait();
      item.wait();
    }
    CHECK(leaks_in(scope) == "");  // NOLINT(readability-container-size-empty): shows the leaks.
  }
}

TEST_CASE("a source whose handler captures it is a cycle until it is cancelled") {
  const auto queue = dispatch::queue::serial("events");
  const debug::leak_scope scope;
  {
    const dispatch::timer_source timer{queue};
    const std::string block = (timer.on_event([timer](std::uint64_t) {}), block_here());
    CHECK(cycles() == "dispatch::timer_source -> " + block + " -> dispatch::timer_source|");
    timer.cancel();
  }
  queue.sync([] {});
  CHECK(cycles().empty());
  CHECK(scope.leaks().empty());
}

}  // namespace threads_test
}  // namespace
