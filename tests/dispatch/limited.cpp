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
