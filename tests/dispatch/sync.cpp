// What sync and barrier_sync do when they can finish.
#include "dispatch/probes.hpp"

namespace {
namespace sync_test {

using namespace probes;

/// One queue for each way that a sync can take.
std::vector<queue> every_kind() {
  return {queue::serial(), queue::concurrent(), queue::global(),
          queue::serial("nested", queue::serial("", queue::concurrent()))};
}

struct pinned_callable {
  pinned_callable() = default;
  pinned_callable(const pinned_callable&) = delete;
  pinned_callable& operator=(const pinned_callable&) = delete;
  int& operator()() { return ++calls; }
  int calls = 0;
};

TEST_CASE("sync returns values and references, and does not copy its callable") {
  for (const queue& q : every_kind()) {
    pinned_callable f;
    CHECK(&q.sync(f) == &f.calls);
    CHECK(q.barrier_sync(f) == 2);
    CHECK(*q.sync([] { return std::make_unique<int>(3); }) == 3);
  }
}

TEST_CASE("sync runs on the caller's thread, in the caller's autorelease pool") {
  for (const queue& q : every_kind()) {
    const dispatch::group earlier;
    for (int i = 0; i < 50; ++i) earlier.async(q, action(std::this_thread::yield));
    bool died = false;
    {
      const arc::autorelease_pool pool;
      const auto caller = std::this_thread::get_id();
      q.barrier_sync([&] {
        CHECK(std::this_thread::get_id() == caller);
        CHECK(q.is_current());
        (void)arc::autorelease(arc::make<mortal>([&] { died = true; }));
      });
      CHECK_FALSE(died);
    }
    CHECK(died);
    earlier.wait();
  }
}

TEST_CASE("an exception leaves sync, and the queue still works") {
  for (const queue& q : every_kind()) {
    CHECK_THROWS_WITH_AS(q.sync(boom), "boom", std::runtime_error);
    CHECK_THROWS_WITH_AS(q.barrier_sync(boom), "boom", std::runtime_error);
    CHECK_FALSE(q.is_current());
    event ran;
    q.barrier_async([&] { ran.set(); });
    ran.wait();
  }
}

TEST_CASE("sync comes after the earlier tasks of a serial queue, and before the later ones") {
  const queue q = queue::serial();
  std::string order;
  for (int i = 0; i < 300; ++i) {
    order.clear();
    q.async([&] { order += 'a'; });
    q.sync([&] {
      q.async([&] { order += 'c'; });
      order += 'b';
    });
    drain(q);
    REQUIRE(order == "abc");
  }
}

TEST_CASE("a sync that has gone to sleep is not overtaken by the holder's next") {
  const queue q = queue::serial();
  for (int round = 0; round < 10; ++round) {
    std::string order;
    std::thread waiter;
    q.sync([&] {
      waiter = std::thread([&] { q.sync([&] { order += "waiter;"; }); });
      eventually([&] { return backlog(q) == 1; });
    });
    q.sync([&] { order += "holder;"; });
    waiter.join();
    REQUIRE(order == "waiter;holder;");
  }
}

TEST_CASE("threads that sync on one serial queue exclude each other") {
  const queue q = queue::serial();
  int total = 0;
  const action add = [&] { ++total; };
  on_threads(4, [&](int) {
    for (int i = 0; i < 2000; ++i) i % 16 == 0 ? q.async(add) : q.sync(add);
  });
  drain(q);
  CHECK(total == 8000);
}

TEST_CASE("syncs on a concurrent queue overlap each other and its tasks") {
  const queue q = queue::concurrent();
  event together{4};
  std::atomic<int> met{0};
  const action meet = [&] {
    together.meet();
    ++met;
  };
  q.async(meet);
  on_threads(3, [&](int) { q.sync(meet); });
  drain(q);
  CHECK(met == 4);
}

TEST_CASE("a re-entrant sync on a concurrent queue runs at once, ahead of a pending barrier") {
  for (const queue& q : {queue::concurrent(), queue::concurrent("", queue::serial())}) {
    const queue detour = queue::serial();
    journal log;
    const action reenter = [&] {
      q.barrier_async(log.adding("B"));
      q.sync(log.adding("1"));
      detour.sync([&] { q.sync(log.adding("2")); });
    };
    q.sync(reenter);
    q.async(reenter);
    eventually([&] { return log.text().size() == 6; });
    drain(q);
    CHECK(log.text() == "12B12B");
  }
}

TEST_CASE("a sync through a shared target gets past a barrier that waits for the caller") {
  const queue parent = queue::concurrent("parent");
  const queue child = queue::serial("child", parent);
  journal log;
  parent.sync([&] {
    parent.barrier_async(log.adding("B"));
    child.async(log.adding("1"));
    child.sync(log.adding("2"));
  });
  drain(parent);
  CHECK(log.text() == "12B");
}

TEST_CASE("the body of a sync may drop the last handle of its queue") {
  for (const bool nested : {false, true}) {
    std::optional<queue> q = queue::serial("", nested ? queue::serial() : queue::global());
    CHECK(q->sync([&] { return q.reset(), 5; }) == 5);
  }
}

/// Runs `caller` as a task of `q` on the only worker, so that its syncs must run earlier work.
void on_only_worker(const queue& q, const action& caller) { q.after(0s, caller).wait(); }

TEST_CASE(
    "earlier work that a sync runs cannot slip into a queue that the sync is still entering") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    const queue target = queue::serial("target");
    const queue q = queue::concurrent("q", target);
    on_only_worker(queue::global(), [&] {
      target.async([&] { CHECK_FALSE(deadlock([&] { q.sync(action(nothing)); }).empty()); });
      q.sync(action(nothing));
    });
  });
}

TEST_CASE("earlier work that a sync runs cannot overlap the caller under a serial target") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    const queue q = queue::concurrent("q", queue::serial("target"));
    const queue other = queue::serial("other");
    on_only_worker(q, [&] {
      other.async([&] { CHECK_FALSE(deadlock([&] { q.sync(action(nothing)); }).empty()); });
      drain(other);
    });
  });
}

TEST_CASE("a worker's sync leaves the earlier work to another thread, while one can be had") {
  with_pool({.width = 1}, [] {
    for (const queue& target : {queue::global(), queue::concurrent()}) {
      const queue q = queue::serial("", target);
      as_task(target, [&] {
        std::thread::id runner;
        q.async([&] { runner = std::this_thread::get_id(); });
        CHECK(q.sync([&] { return runner; }) != std::this_thread::get_id());
      });
    }
  });
}

TEST_CASE("earlier work that a sync runs does not get past a barrier on the caller's right") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    const queue cache = queue::concurrent("cache");
    const queue store = queue::serial("store");
    journal log;
    on_only_worker(cache, [&] {
      store.async([&] {
        cache.sync(log.adding("read;"));
        cache.barrier_async(log.adding("write;"));
        CHECK(mentions(deadlock([&] { cache.sync(log.adding("stale;")); }), "cache"));
      });
      drain(store);
    });
    drain(cache);
    CHECK(log.text() == "read;write;");
  });
}

TEST_CASE("a sync behind a barrier gets a thread although higher priorities fill the width") {
  with_pool({.width = 2}, [] {
    const busy_workers busy{2};
    const queue q = queue::concurrent("", queue::global(dispatch::priority::background));
    int value = 0;
    q.barrier_async([&] { value = 1; });
    CHECK(q.sync([&] { return value; }) == 1);
  });
}

}  // namespace sync_test
}  // namespace
