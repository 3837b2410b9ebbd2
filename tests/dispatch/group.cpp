// Groups and their tokens.
#include "dispatch/probes.hpp"

namespace {
namespace group_test {

using namespace probes;

TEST_CASE("notify runs on its queue after all of a group's tasks, and sees what they did") {
  const dispatch::group g;
  const queue q = queue::serial();
  std::vector<int> results(50);
  event release;
  event notified;
  g.async(queue::global(), [&] { release.wait(); });
  for (int& result : results) g.async(queue::global(), [&] { result = 1; });
  g.notify(q, [&] {
    CHECK(q.is_current());
    CHECK(results == std::vector<int>(50, 1));
    notified.set();
  });
  release.set();
  notified.wait();
}

TEST_CASE("an empty group notifies at once, and a wait of no time polls") {
  const dispatch::group g;
  g.notify(queue::main(), action(nothing));
  CHECK(dispatch::drain_main() == 1);
  CHECK(g.wait_for(0s));
  g.enter();
  CHECK_FALSE(g.wait_for(0s));
  g.leave();
  CHECK(g.wait_until(steady_clock::now()));
}

TEST_CASE("a group is reusable, and its notifications run once, in order") {
  const dispatch::group g;
  journal log;
  for (const char* round : {"a", "b"}) {
    g.enter();
    g.enter();
    g.notify(queue::main(), log.adding(round));
    g.notify(queue::main(), log.adding("."));
    g.leave();
    CHECK(dispatch::drain_main() == 0);
    g.leave();
    CHECK(dispatch::drain_main() == 2);
  }
  CHECK(log.text() == "a.b.");
}

TEST_CASE("an extra leave is refused, also while tasks are pending, and changes nothing") {
  const dispatch::group g;
  CHECK(mentions(refusal([&] { g.leave(); }), "leave"));
  CHECK(g.wait_for(0s));
  g.async(queue::main(), action(nothing));
  CHECK(mentions(refusal([&] { g.leave(); }), "leave"));
  CHECK_FALSE(g.wait_for(0s));
  dispatch::drain_main();
  CHECK(g.wait_for(0s));
}

TEST_CASE("a token is one entry: it moves, a copy is another, and it leaves when it goes") {
  const dispatch::group g;
  dispatch::group_token kept;
  {
    auto first = g.token();
    const auto moved = std::move(first);
    kept = moved;
  }
  CHECK_FALSE(g.wait_for(0s));
  kept.reset();
  kept.reset();
  CHECK(g.wait_for(0s));
  CHECK_THROWS_AS([token = g.token()] { boom(); }(), std::runtime_error);
  CHECK(g.wait_for(0s));
}

TEST_CASE("pending work keeps a group, and the queue of its notification, alive") {
  event dropped;
  event notified;
  {
    const dispatch::group g;
    g.async(queue::serial(), [&] { dropped.wait(); });
    g.notify(queue::serial(), [&] { notified.set(); });
    CHECK_FALSE(g.wait_for(0s));
    CHECK(dispatch::group(g) == g);
    CHECK(dispatch::group() != g);
  }
  dropped.set();
  notified.wait();
}

TEST_CASE("every waiter wakes when a group empties, while others time out around them") {
  const dispatch::group g;
  for (int round = 0; round < 50; ++round) {
    int result = 0;
    g.enter();
    on_threads(4, [&](int i) {
      if (i == 0) {
        (void)g.wait_for(round * 4us);
        result = 1;
        return g.leave();
      }
      while (i == 1 && !g.wait_for(10us)) {
      }
      g.wait();
      CHECK(result == 1);
    });
  }
}

TEST_CASE("no notification is lost or doubled while threads enter and leave") {
  const dispatch::group g;
  const queue q = queue::serial();
  int notified = 0;
  on_threads(4, [&](int) {
    for (int i = 0; i < 500; ++i) {
      const auto token = g.token();
      g.notify(q, [&] { ++notified; });
    }
  });
  drain(q);
  CHECK(notified == 2000);
}

TEST_CASE("a group empties although the workers that ran its tasks go on to others") {
  with_pool({.width = 2, .max_threads = 2}, [] {
    for (int round = 0; round < 20; ++round) {
      event both_started{2};
      event release;
      const dispatch::group first;
      const dispatch::group second;
      std::atomic<int> ran{0};
      for (int i = 0; i < 2; ++i) first.async(queue::global(), [&] { both_started.meet(); });
      for (int i = 0; i < 100; ++i) first.async(queue::global(), [&] { ++ran; });
      first.enter();
      for (int i = 0; i < 2; ++i) {
        auto block = [&] { release.wait(); };
        round % 2 == 0 ? second.async(queue::global(), block)
                       : queue::global().async([block, entry = second.token()] { block(); });
      }
      eventually([&] { return ran == 100; });
      first.leave();
      CHECK(first.wait_for(30s));
      release.set();
      second.wait();
    }
  });
}

TEST_CASE("a group is not empty while a task runs that one of its tasks has added") {
  with_pool({.width = 1, .max_threads = 2}, [] {
    event started;
    event release;
    const dispatch::group g;
    as_task(queue::global(), [&] {
      for (int i = 0; i < 10; ++i) g.async(queue::global(), action(nothing));
      g.async(queue::global(),
              [&] { g.async(queue::serial(), [&] { started.set(), release.wait(); }); });
    });
    started.wait();
    let_ready_work_run();
    CHECK_FALSE(g.wait_for(0s));
    release.set();
    CHECK(g.wait_for(30s));
  });
}

}  // namespace group_test
}  // namespace
