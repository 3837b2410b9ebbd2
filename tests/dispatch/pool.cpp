// The pool's policy, seen through events and counts of threads. Each case has a process of its own.
#include "dispatch/probes.hpp"

#include <filesystem>
#include <fstream>
#include <set>

namespace {
namespace pool_test {

using namespace probes;

using dispatch::priority;

TEST_CASE("configure is refused once the pool has started") {
  with_pool({.width = 3}, [] {
    const queue q = queue::serial();
    drain(q);
    dispatch::configure({.width = 1});
    q.after(0s, action(nothing)).wait();
    CHECK(mentions(refusal([] { dispatch::configure({.width = 2}); }), "before first use"));
  });
}

TEST_CASE("64 tasks wait on a semaphore that a 65th task signals") {
  for (const unsigned width : {1U, 2U}) {
    with_pool({.width = width}, [] {
      const dispatch::semaphore s;
      const dispatch::group g;
      for (int i = 0; i < 64; ++i) g.async(queue::global(), [s] { s.wait(); });
      g.async(queue::global(), [s] {
        for (int i = 0; i < 64; ++i) s.signal();
      });
      CHECK(g.wait_for(30s));
    });
  }
}

TEST_CASE("workers that block outside the library are replaced") {
  with_pool({.width = 1}, [] {
    event together{24};
    const dispatch::group g;
    for (int i = 0; i < 24; ++i) g.async(queue::global(), [&] { together.meet(); });
    CHECK(g.wait_for(30s));
  });
}

TEST_CASE("work that a task hands to a serial queue runs although that task stays blocked") {
  with_pool({.width = 2}, [] {
    const queue q = queue::serial();
    for (int round = 0; round < 5; ++round) {
      const auto handing = [&] {
        event ran;
        q.async([&] { ran.set(); });
        ran.wait();
      };
      CHECK(queue::global().after(0s, handing).wait_for(30s));
    }
  });
}

void wait_for_chain(int depth) {
  if (depth == 0) return;
  const action next = [depth] { wait_for_chain(depth - 1); };
  const queue q = depth % 2 == 0 ? queue::global() : queue::serial();
  if (depth % 5 == 0) {
    const dispatch::group g;
    g.async(q, next);
    g.wait();
  } else if (depth % 5 == 1) {
    const dispatch::semaphore s;
    q.async([=] { next(), s.signal(); });
    s.wait();
  } else if (depth % 5 == 2) {
    q.after(0s, next).wait();
  } else if (depth % 5 == 3) {
    q.submit(next).wait();
  } else {
    const queue serial = queue::serial();
    serial.async(next);
    drain(serial);
  }
}

TEST_CASE("a chain of every kind of wait finishes with width 1") {
  with_pool({.width = 1},
            [] { CHECK(queue::global().after(0s, [] { wait_for_chain(30); }).wait_for(30s)); });
}

TEST_CASE("500 tasks that each add a barrier and then sync finish on four threads, or one") {
  for (const unsigned limit : {4U, 1U}) {
    with_pool({.max_threads = limit}, [limit] {
      const queue q = queue::concurrent();
      const dispatch::group g;
      census workers;
      int writes = 0;
      for (int i = 0; i < 500; ++i) {
        g.async(queue::global(), [&] {
          workers.note();
          q.barrier_async([&] { ++writes; });
          CHECK(q.sync([&] { return writes; }) > 0);
        });
      }
      g.wait();
      CHECK(writes == 500);
      CHECK(workers.count() <= limit);
    });
  }
}

TEST_CASE("at max_threads a sync runs the earlier work of its queue, and no wait runs any other") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    event blocked{2};
    event release;
    const dispatch::group g;
    g.async(queue::global(), [&] { blocked.meet(), release.wait(); });
    blocked.meet();
    journal log;
    const queue q = queue::serial("", queue::concurrent());
    g.async(queue::global(), log.adding("?"));
    g.async(queue::serial(), log.adding("?"));
    q.async([&] { log.add(q.is_current() ? "1" : "elsewhere"); });
    q.sync(log.adding("2"));
    CHECK_FALSE(g.wait_for(5ms));
    CHECK_FALSE(dispatch::semaphore().wait_for(5ms));
    CHECK(log.text() == "12");
    release.set();
    g.wait();
  });
}

TEST_CASE("earlier work that a sync runs keeps its exceptions and autoreleased objects to itself") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    escapes log;
    const queue q = queue::serial("q");
    const auto caller = [&] {
      q.async([&] {
        (void)arc::autorelease(arc::make<mortal>(log.adding("released;")));
        boom();
      });
      q.sync(log.adding("sync"));
    };
    queue::global().after(0s, caller).wait();
    CHECK(log.text() == "q:boom;released;sync");
  });
}

TEST_CASE("no more than max_threads workers exist, however many block") {
  with_pool({.width = 8, .max_threads = 3}, [] {
    const dispatch::semaphore s;
    const dispatch::group g;
    census workers;
    for (int i = 0; i < 12; ++i) {
      g.async(i % 2 == 0 ? queue::global() : queue::serial(), [&] { workers.note(), s.wait(); });
    }
    eventually([&] { return workers.count() >= 3; });
    CHECK_FALSE(g.wait_for(70ms));
    for (int i = 0; i < 12; ++i) s.signal();
    g.wait();
    CHECK(workers.count() == 3);
  });
}

TEST_CASE("higher priorities go first, also for the queues that target them") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    journal log;
    const dispatch::group g;
    {
      const busy_workers busy{1};
      g.async(queue::global(priority::background), log.adding("b"));
      g.async(queue::serial("", queue::global(priority::low)), log.adding("l"));
      g.async(queue::global(), log.adding("n"));
      g.async(queue::concurrent("", queue::global(priority::high)), log.adding("h"));
      g.async(queue::global(priority::high), log.adding("H"));
    }
    g.wait();
    CHECK(log.text() == "hHnlb");
  });
}

TEST_CASE("an endless queue starves neither other queues nor lower priorities") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    const queue high = queue::global(priority::high);
    for (const queue& endless : {high, queue::serial("", high), queue::concurrent("", high)}) {
      const dispatch::group g;
      std::atomic<int> others{0};
      const action again = [&] {
        if (others != 4) g.async(endless, std::ref(again));
      };
      g.async(endless, std::ref(again));
      for (const queue& q : {queue::serial("", high), queue::global(), queue::global(priority::low),
                             queue::serial("", queue::global(priority::background))}) {
        g.async(q, [&] { ++others; });
      }
      CHECK(g.wait_for(30s));
    }
  });
}

TEST_CASE("a serial queue gets a thread although every worker computes") {
  with_pool({.width = 2}, [] {
    const busy_workers busy{2};
    CHECK(queue::serial().after(0s, action(nothing)).wait_for(30s));
  });
}

TEST_CASE("a worker that polls between sleeps is replaced") {
  with_pool({.width = 1}, [] {
    std::atomic<bool> done{false};
    const dispatch::group g;
    g.async(queue::global(), [&] {
      while (!done) std::this_thread::sleep_for(2ms);
    });
    g.async(queue::global(), [&] { done = true; });
    CHECK(g.wait_for(30s));
  });
}

// Only Linux tells a thread that waits for a processor from a blocked one, and lists a process's
// threads in /proc. cpu_time.cpp covers the estimate that other systems make.
#ifdef __linux__

TEST_CASE("CPU-bound work does not grow the pool, but a serial queue gets a thread in the end") {
  with_pool({.width = 2}, [] {
    const dispatch::group waiting;
    std::atomic<int> ran{0};
    {
      const busy_workers busy{2};
      for (const queue& q : {queue::global(), queue::concurrent()})
        waiting.async(q, [&] { ++ran; });
      for (const queue& target : {queue::global(), queue::concurrent()}) {
        const dispatch::group served;
        served.async(queue::serial("", target), action(nothing));
        CHECK(served.wait_for(30s));
      }
      CHECK(ran == 0);
    }
    waiting.wait();
  });
}

std::set<std::string> threads() {
  std::set<std::string> found;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/task")) {
    found.insert(entry.path().string());
  }
  return found;
}

/// The lines that count the context switches of the threads that are not in `others`.
std::string context_switches(const std::set<std::string>& others) {
  std::string counts;
  for (const std::string& thread : threads()) {
    if (others.contains(thread)) continue;
    std::ifstream status(thread + "/status");
    for (std::string line; std::getline(status, line);) {
      if (mentions(line, "ctxt_switches")) counts += line;
    }
  }
  return counts;
}

TEST_CASE("the pool starts lazily, idle workers retire, and an idle process makes no wake-ups") {
  with_pool({.width = 2}, [] {
    const std::set<std::string> others = threads();
    const queue q = queue::serial();
    drain(q);
    queue::main().async(action(nothing));
    dispatch::drain_main();
    CHECK(threads() == others);

    event together{8};
    const dispatch::group g;
    for (int i = 0; i < 8; ++i) g.async(queue::global(), [&] { together.meet(); });
    g.wait();
    const dispatch::work_item distant = q.after(1h, action(nothing));
    CHECK(threads().size() >= others.size() + 8);
    // What stays is the monitor and the timer thread.
    while (threads().size() > others.size() + 2) std::this_thread::sleep_for(20ms);
    const std::string before = context_switches(others);
    CHECK_FALSE(distant.wait_for(150ms));
    CHECK(context_switches(others) == before);
    CHECK(q.after(0s, action(nothing)).wait_for(30s));
  });
}

#endif

TEST_CASE("the pool's settings take any integer type, and refuse a negative number") {
  const auto limits = [](auto width, auto most) {
    return dispatch::options{.width = width, .max_threads = most};
  };
  CHECK(limits(2, std::size_t{8}).width == 2U);
  CHECK(limits(2, std::size_t{8}).max_threads == 8U);
  CHECK(limits(1U, UINT64_MAX).max_threads == ~0U);
  CHECK(mentions(refusal([&] { limits(-1, 0); }), "negative"));
}

}  // namespace pool_test
}  // namespace
