// queue::limited: a concurrent queue with a width.
#include "dispatch/probes.hpp"

#include <cstdint>

namespace {
namespace limited_test {

using namespace probes;

TEST_CASE("a limited queue runs as many tasks at once as its width, and the rest hold no thread") {
  with_pool({.width = 8}, [] {
    const queue q = queue::limited("downloads", 3);
    const dispatch::group g;
    event together{4};
    event release;
    std::atomic<int> started{0};
    for (int i = 0; i < 100; ++i) {
      g.async(q, [&] {
        if (++started <= 3) together.set(), release.wait();
      });
    }
    together.meet();
    let_ready_work_run();
    CHECK(started == 3);
    CHECK(backlog(q) == 97);
    release.set();
    g.wait();
    CHECK(started == 100);
  });
}

TEST_CASE("syncs, applies and the queues under a limited queue all count towards its width") {
  with_pool({.width = 6}, [] {
    const queue q = queue::limited("", 2);
    const std::vector<queue> ways{q, queue::serial("", q), queue::concurrent("", q)};
    gauge inside;
    const action pass = [&] { inside.pass(); };
    const dispatch::group g;
    on_threads(4, [&](int) {
      for (std::size_t i = 0; i < 60; ++i) {
        const queue& way = ways[i % ways.size()];
        g.async(way, pass);
        way.sync(pass);
        way.apply(5, [&](std::size_t) { pass(); });
      }
    });
    g.wait();
    CHECK(inside.peak() <= 2);
  });
}

TEST_CASE("apply on a limited queue uses all of its width") {
  with_pool({.width = 4}, [] {
    event together{3};
    census threads;
    queue::limited("", 3).apply(3, [&](std::size_t) { threads.note(), together.meet(); });
    CHECK(threads.count() == 3);
  });
}

TEST_CASE("a queue of width 1 keeps tasks, barriers and syncs in order, and can be re-entered") {
  const queue q = queue::limited("", 1);
  for (int round = 0; round < 50; ++round) {
    std::string order;
    q.async([&] { order += 'a'; });
    q.barrier_async([&] { order += 'b'; });
    q.async([&] { q.sync([&] { order += 'c'; }); });
    q.sync([&] { order += 'd'; });
    REQUIRE(order == "abcd");
  }
}

TEST_CASE("a wait inside a full limited queue runs the work that the queue keeps out") {
  const queue q = queue::limited("", 1);
  const queue child = queue::serial("", q);
  journal log;
  as_task(q, [&] {
    child.async(log.adding("1"));
    child.sync(log.adding("2"));
    const dispatch::group g;
    g.async(child, log.adding("3"));
    g.wait();
  });
  CHECK(log.text() == "123");
}

int count_leaves(const queue& q, int depth) {
  if (depth == 0) return 1;
  const dispatch::group g;
  int halves[2] = {};
  for (int& half : halves) g.async(q, [&] { half = count_leaves(q, depth - 1); });
  g.wait();
  return halves[0] + halves[1];
}

TEST_CASE("tasks that fill a limited queue and wait for more of its tasks run those themselves") {
  for (const int width : {1, 3}) CHECK(count_leaves(queue::limited("", width), 6) == 64);
}

/// Fills `q` with tasks that call `use(child)` once a sync has the child and is waiting for `q`.
void use_child_behind_sync(const queue& q, int width, const std::function<void(queue)>& use) {
  const queue child = queue::serial("", queue::serial("", q));
  const dispatch::group g;
  event full{width};
  event sync_waits;
  for (int i = 0; i < width; ++i) g.async(q, [&] { full.set(), sync_waits.wait(), use(child); });
  full.wait();
  const std::size_t ahead = backlog(q);
  std::thread caller([&] { child.sync(action(nothing)); });
  eventually([&] { return backlog(q) > ahead; });
  sync_waits.set();
  caller.join();
  g.wait();
}

TEST_CASE("a sync that waits for a place gets that of a task which is waiting for its queue") {
  for (const int width : {1, 2, 3}) {
    int uses = 0;
    use_child_behind_sync(queue::limited("", width), width,
                          [&](const queue& child) { child.sync([&] { ++uses; }); });
    use_child_behind_sync(queue::limited("", width), width, [&](const queue& child) {
      const dispatch::group part;
      part.async(child, [&] { ++uses; });
      part.wait();
    });
    CHECK(uses == 2 * width);
  }
}

TEST_CASE("a sync behind a barrier is let in for a reader that waits for its queue's tasks") {
  const queue q = queue::concurrent();
  const queue child = queue::serial("", q);
  journal log;
  as_task(q, [&] {
    q.barrier_async(log.adding("barrier"));
    std::thread caller([&] { child.sync(log.adding("sync ")); });
    eventually([&] { return backlog(q) == 2; });
    const dispatch::group part;
    part.async(child, log.adding("task "));
    part.wait();
    caller.join();
  });
  drain(q);
  CHECK(log.text() == "sync task barrier");
}

TEST_CASE("a wait inside a full limited queue starts no task while a target is suspended") {
  const queue target = queue::concurrent();
  const queue q = queue::limited("", 1, target);
  const dispatch::group g;
  std::atomic<bool> ran{false};
  event suspended;
  g.async(q, [&] {
    target.suspend();
    const dispatch::group part;
    part.async(q, [&] { ran = true; });
    suspended.set();
    part.wait();
  });
  suspended.wait();
  let_ready_work_run();
  CHECK_FALSE(ran);
  target.resume();
  g.wait();
  CHECK(ran);
}

TEST_CASE("a wait finds its tasks, in order, on either side of a limited queue's long backlog") {
  const queue q = queue::limited("", 1);
  for (const int behind : {0, 2000}) {
    journal log;
    as_task(q, [&] {
      const dispatch::group part;
      for (int i = 0; i < 2000; ++i) q.async(action(nothing));
      for (const char* name : {"1", "2", "3"}) part.async(q, log.adding(name));
      for (int i = 0; i < behind; ++i) q.async(action(nothing));
      part.wait();
      CHECK(backlog(q) == 2000U + static_cast<unsigned>(behind));
    });
    drain(q);
    CHECK(log.text() == "123");
  }
}

TEST_CASE("a cycle of syncs through a queue of width 1 is found") {
  const std::vector<queue> queues{queue::limited("one", 1), queue::serial("other")};
  event holding{2};
  std::atomic<int> errors{0};
  on_threads(2, [&](int i) {
    queues[i == 0 ? 0 : 1].sync([&] {
      holding.meet();
      if (!deadlock([&] { queues[i == 0 ? 1 : 0].sync(action(nothing)); }).empty()) ++errors;
    });
  });
  CHECK(errors == 1);
}

TEST_CASE("a width takes any integer type, and must be positive") {
  CHECK(queue::limited("wide", UINT64_MAX).sync([] { return 1; }) == 1);
  CHECK(mentions(refusal([] { (void)queue::limited("none", 0); }), "none"));
  CHECK(mentions(refusal([] { (void)queue::limited("", -1); }), "at least 1"));
}

}  // namespace limited_test
}  // namespace
