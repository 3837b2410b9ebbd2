// Semaphores and once.
#include "dispatch/probes.hpp"

#include <csignal>
#include <cstdint>

namespace {
namespace semaphore_test {

using namespace probes;

TEST_CASE("a semaphore counts, and may be dropped at any count") {
  const dispatch::semaphore s{2};
  CHECK(s.try_wait());
  CHECK(s.wait_for(0s));
  CHECK_FALSE(s.try_wait());
  CHECK_FALSE(s.wait_for(1ms));
  CHECK_FALSE(s.signal());
  CHECK(dispatch::semaphore(s).wait_until(steady_clock::now()));
  CHECK_FALSE(dispatch::semaphore().try_wait());
  CHECK(s != dispatch::semaphore());
  CHECK(mentions(refusal([] { dispatch::semaphore{-1}; }), "negative"));
  const dispatch::semaphore huge{UINT64_MAX};
  huge.signal();
  CHECK(huge.try_wait());
}

TEST_CASE("100,000 tasks that append under a semaphore leave 100,000 items") {
  const dispatch::semaphore lock{1};
  const dispatch::group g;
  std::vector<int> items;
  for (int i = 0; i < 100'000; ++i) {
    g.async(queue::global(), [&, i] {
      lock.wait();
      items.push_back(i);
      lock.signal();
    });
  }
  g.wait();
  CHECK(items.size() == 100'000);
}

TEST_CASE("a signal that races with a timeout is neither lost nor doubled") {
  const dispatch::semaphore s;
  std::atomic<bool> finished{false};
  std::atomic<int> taken{0};
  on_threads(4, [&](int thread) {
    if (thread != 0) {
      while (!finished) taken += s.wait_for(thread * 10us) ? 1 : 0;
      return;
    }
    for (int i = 0; i < 1000; ++i) {
      s.signal();
      if (i % 4 == 0) std::this_thread::sleep_for(1us);
    }
    finished = true;
  });
  while (s.try_wait()) ++taken;
  CHECK(taken == 1000);
}

TEST_CASE("the woken thread may drop a semaphore while the signal is still returning") {
  for (int round = 0; round < 300; ++round) {
    const auto s = std::make_unique<dispatch::semaphore>();
    queue::global().async([signalled = s.get()] { signalled->signal(); });
    CHECK(s->wait_for(30s));
  }
}

#ifdef __linux__
TEST_CASE("sleeping waiters wake oldest first") {
  using arc::detail::thread_status;
  const dispatch::semaphore s;
  journal log;
  std::vector<std::thread> waiters;
  for (const char* name : {"1", "2", "3", "4", "5"}) {
    std::atomic<arc::detail::system_thread> identity{0};
    waiters.emplace_back([&, name] {
      identity.store(arc::detail::this_system_thread());
      s.wait();
      log.add(name);
    });
    // Several times in a row, since a thread may also block briefly inside malloc.
    int asleep = 0;
    eventually([&] {
      const bool blocked = arc::detail::status_of(identity) == thread_status::blocked;
      return (asleep = blocked ? asleep + 1 : 0) == 5;
    });
  }
  for (std::size_t woken = 1; woken <= 5; ++woken) {
    CHECK(s.signal());
    eventually([&] { return log.text().size() == woken; });
  }
  for (std::thread& each : waiters) each.join();
  CHECK(log.text() == "12345");
}
#endif

TEST_CASE("once runs once under contention, and every caller sees its effects") {
  for (int round = 0; round < 30; ++round) {
    dispatch::once_flag flag;
    event start{4};
    int calls = 0;
    on_threads(4, [&](int) {
      start.meet();
      dispatch::once(flag, [&] {
        std::this_thread::yield();
        ++calls;
      });
      CHECK(calls == 1);
    });
  }
}

TEST_CASE("if the body of once throws, the next caller tries again") {
  dispatch::once_flag flag;
  event start{6};
  int calls = 0;
  std::atomic<int> failures{0};
  const action flaky = [&] {
    let_ready_work_run();
    if (++calls < 4) boom();
  };
  on_threads(6, [&](int) {
    start.meet();
    failures += refusal<std::runtime_error>([&] { dispatch::once(flag, flaky); }).empty() ? 0 : 1;
  });
  CHECK(calls == 4);
  CHECK(failures == 3);
}

TEST_CASE("a recursive once is a deadlock_error, and another flag may nest") {
  dispatch::once_flag outer;
  dispatch::once_flag inner;
  journal log;
  const action recurse = [&] {
    dispatch::once(inner, log.adding("inner "));
    dispatch::once(outer, log.adding("never "));
  };
  CHECK(mentions(deadlock([&] { dispatch::once(outer, recurse); }), "once"));
  dispatch::once(outer, log.adding("outer"));
  CHECK(log.text() == "inner outer");
}

TEST_CASE("recursion into once from a thread of a parallel apply is a deadlock_error") {
  with_pool({.width = 2}, [] {
    dispatch::once_flag flag;
    event together{2};
    std::atomic<int> errors{0};
    dispatch::once(flag, [&] {
      queue::global().apply(2, [&](std::size_t) {
        together.meet();
        errors += deadlock([&] { dispatch::once(flag, nothing); }).empty() ? 0 : 1;
      });
    });
    CHECK(errors == 2);
  });
}

TEST_CASE("a grant that finds the lock held is passed on by the holder") {
  arc::detail::grant_line line;
  arc::detail::sleeper waiter;
  line.lock();
  line.sleepers.add(waiter);
  line.grant();
  CHECK_FALSE(waiter.wakeup.has_notice());
  line.unlock();
  CHECK(waiter.wakeup.has_notice());
}

#ifdef __linux__
TEST_CASE("a signal handler may signal the semaphore that its thread is waiting on") {
  with_pool({}, [] {
    static const dispatch::semaphore s;
    static std::atomic<int> sent{0};
    std::signal(SIGUSR1, [](int) { s.signal(), ++sent; });
    std::atomic<bool> enough{false};
    std::thread interrupter([&, waiter = pthread_self()] {
      while (!enough) pthread_kill(waiter, SIGUSR1), std::this_thread::sleep_for(20us);
    });
    int taken = 0;
    while (taken < 1000) taken += s.wait_for(1us) ? 1 : 0;
    enough = true;
    interrupter.join();
    std::signal(SIGUSR1, SIG_IGN);
    while (s.try_wait()) ++taken;
    CHECK(taken == sent);
  });
}
#endif

}  // namespace semaphore_test
}  // namespace
