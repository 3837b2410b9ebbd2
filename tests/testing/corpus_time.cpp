// Planted bugs that show only when a task is late.
#include "testing/corpus.hpp"

#include <utility>

namespace {
namespace corpus_time {

using namespace corpus;

TEST_SUITE("corpus" * doctest::skip(probes::one_stack)) {
  TEST_CASE("a reused cell shows the image of an earlier request") {
    check_pair([](scheduler& clock, bool fixed) {
      int wanted = 0;
      int shown = 0;
      for (const int row : {1, 2}) {
        const job show = [&, row] { shown = fixed && row != wanted ? shown : row; };
        queue::main().after(row * 30ms, job([&wanted, row, show] {
                              wanted = row;
                              in_background([show] { queue::main().async(show); });
                            }));
      }
      clock.advance(1s);
      return shown == 2;
    });
  }

  TEST_CASE("a timeout and a reply both leave the group") {
    const program request = [](scheduler& clock, bool fixed) {
      const dispatch::group pending;
      bool finished = false;
      const job finish = [&] {
        if (!std::exchange(finished, true) || !fixed) pending.leave();
      };
      pending.enter();
      const auto timeout = queue::main().after(50ms, finish);
      in_background([&] { queue::main().async(job([&] { timeout.cancel(), finish(); })); });
      clock.advance(1s);
      return finished;
    };
    check_pair(request, "unbalanced leave");
  }

  TEST_CASE("a short timeout is taken for success") {
    check_pair([](scheduler& /*clock*/, bool fixed) {
      const arc::byref<int> answer = 0;
      const dispatch::semaphore done;
      in_background([=] { answer = 42, done.signal(); });
      if (!done.wait_for(20ms) && fixed) done.wait();
      return *answer == 42;
    });
  }

  TEST_CASE("a delay stands in for a dependency") {
    check_pair([](scheduler& clock, bool fixed) {
      bool configured = false;
      bool started_well = false;
      const dispatch::work_item configure{job([&] { configured = true; })};
      const job start = [&] { started_well = configured; };
      queue::global().async(configure);
      if (fixed) configure.notify(queue::main(), start);
      if (!fixed) queue::main().after(80ms, start);
      clock.advance(1s);
      return started_well;
    });
  }

  TEST_CASE("a flush is assumed to be over after a hundred other tasks") {
    check_pair([](scheduler& clock, bool fixed) {
      const queue log = queue::serial("log");
      const dispatch::group flush;
      bool flushed = false;
      bool closed_well = false;
      flush.async(queue::global(), job([&] { flushed = true; }));
      const job line = [] {};
      for (int count = 0; count < 100; ++count) log.async(line);
      log.async(job([&] {
        if (fixed) flush.wait();
        closed_well = flushed;
      }));
      clock.run_until_idle();
      return closed_well;
    });
  }

  TEST_CASE("a poll is still in flight after its timer is cancelled") {
    check_pair([](scheduler& clock, bool fixed) {
      const dispatch::timer_source timer{queue::main()};
      bool stopped = false;
      int late_updates = 0;
      const job update = [&] { late_updates += stopped && !fixed ? 1 : 0; };
      timer.on_event(job([&] { in_background([&] { queue::main().async(update); }); }));
      timer.set(10ms, 10ms);
      timer.activate();
      queue::main().after(45ms, job([&] { timer.cancel(), stopped = true; }));
      clock.advance(1s);
      return late_updates == 0;
    });
  }
}

}  // namespace corpus_time
}  // namespace
