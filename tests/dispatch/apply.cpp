// apply: every index once, in parallel where the queue allows it.
#include "dispatch/probes.hpp"

#include <algorithm>
#include <cstdint>

namespace {
namespace apply_test {

using namespace probes;

using body = std::function<void(std::size_t)>;

TEST_CASE("apply visits each index once before it returns") {
  with_pool({.width = 3}, [] {
    for (const queue& q : {queue::global(), queue::concurrent(), queue::serial()}) {
      for (const std::size_t count : {0U, 1U, 2U, 10U, 13U, 10'007U}) {
        std::vector<int> visits(count);
        q.apply(count, body([&](std::size_t i) { visits.at(i) += q.is_current() ? 1 : 2; }));
        CHECK(visits == std::vector<int>(count, 1));
      }
    }
  });
}

TEST_CASE("apply uses as many threads as the width, and may not be overtaken by a barrier") {
  with_pool({.width = 4}, [] {
    const queue q = queue::concurrent();
    journal log;
    event together{4};
    q.barrier_async(log.adding("<"));
    q.apply(4, body([&](std::size_t i) {
              if (i == 0) q.barrier_async(log.adding(">"));
              together.meet();
              q.sync(log.adding("."));
            }));
    drain(q);
    CHECK(log.text() == "<....>");
  });
}

TEST_CASE("apply goes in order on a serial queue or under one, and inline if the caller holds it") {
  with_pool({.width = 4}, [] {
    const queue serial = queue::serial();
    const queue under = queue::concurrent("", serial);
    const queue table = queue::concurrent();
    const auto in_order = [](const queue& q) {
      std::vector<std::size_t> order;
      q.apply(200, body([&](std::size_t i) { order.push_back(i); }));
      return order.size() == 200 && std::is_sorted(order.begin(), order.end());
    };
    CHECK(in_order(serial));
    CHECK(in_order(under));
    CHECK(in_order(queue::main()));
    serial.after(0s, [&] { CHECK(in_order(serial)); }).wait();
    under.sync([&] { CHECK(in_order(serial)); });
    table.barrier_sync([&] { CHECK(in_order(table)); });
  });
}

TEST_CASE("apply rethrows the first exception, after every running call has ended") {
  with_pool({.width = 4}, [] {
    const queue q = queue::concurrent();
    for (int round = 0; round < 20; ++round) {
      event together{2};
      std::atomic<int> ended{0};
      const body failing = [&](std::size_t) {
        together.meet();
        ++ended;
        boom();
      };
      CHECK_THROWS_WITH_AS(q.apply(2, failing), "boom", std::runtime_error);
      CHECK(ended == 2);
    }
    drain(q);
    const body from_three = [](std::size_t i) {
      if (i >= 3) throw std::runtime_error(std::to_string(i));
    };
    CHECK_THROWS_WITH(queue::serial().apply(9, from_three), "3");
    CHECK_THROWS_WITH(q.apply(SIZE_MAX, body([](std::size_t) { boom(); })), "boom");
  });
}

TEST_CASE("nested apply finishes at any width, and with one thread") {
  for (const dispatch::options limits : {dispatch::options{1, 0}, {1, 1}, {2, 2}, {8, 0}}) {
    with_pool(limits, [] {
      const queue q = queue::concurrent();
      std::atomic<int> leaves{0};
      const std::function<void(int)> descend = [&](int depth) {
        if (depth == 0) return static_cast<void>(++leaves);
        q.barrier_async(action(nothing));
        q.apply(4, body([&](std::size_t) { descend(depth - 1); }));
      };
      const dispatch::group g;
      for (int i = 0; i < 4; ++i) g.async(q, [&] { descend(4); });
      descend(4);
      g.wait();
      CHECK(leaves == 5 * 256);
    });
  }
}

TEST_CASE("apply finishes while every worker is blocked and no more may start") {
  with_pool({.width = 2, .max_threads = 2}, [] {
    event blocked{3};
    event release;
    const dispatch::group g;
    for (int i = 0; i < 2; ++i) g.async(queue::global(), [&] { blocked.set(), release.wait(); });
    blocked.meet();
    std::atomic<std::size_t> sum{0};
    queue::global().apply(100, body([&](std::size_t i) { sum += i; }));
    CHECK(sum == 4950);
    release.set();
    g.wait();
  });
}

TEST_CASE("neighbouring indices at the start go to different threads") {
  with_pool({.width = 2}, [] {
    event together{2};
    std::atomic<int> calls{0};
    queue::global().apply(100'000, body([&](std::size_t i) {
                            if (i < 2) together.meet();
                            ++calls;
                          }));
    CHECK(calls == 100'000);
  });
}

TEST_CASE("applies that finish before a worker is free leave no request for help behind") {
  with_pool({.width = 2}, [] {
    const busy_workers busy{2};
    for (int i = 0; i < 1000; ++i) queue::global().apply(2, body([](std::size_t) {}));
    CHECK(arc::detail::this_runtime().workers.staff() == 0);
  });
}

}  // namespace apply_test
}  // namespace
