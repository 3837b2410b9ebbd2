// Planted bugs in code that uses the standard locks, which model_locks.cpp puts under the
// scheduler.
#include "testing/corpus.hpp"

#include <condition_variable>
#include <mutex>
#include <shared_mutex>
#include <thread>

namespace {
namespace corpus_locks {

using namespace corpus;

// Elsewhere a wait on a condition variable cannot be unwound, so one that never ends aborts.
#if defined(_GLIBCXX_RELEASE) && _GLIBCXX_RELEASE >= 12
constexpr bool waits_unwind = scheduler::can_model_locks;
#else
constexpr bool waits_unwind = false;
#endif

TEST_SUITE("corpus" * doctest::skip(!scheduler::can_model_locks)) {
  TEST_CASE("a ticket is read and advanced in two sections of a mutex") {
    check_pair([](scheduler& clock, bool fixed) {
      std::mutex mutex;
      int next = 0;
      const job take = [&] {
        std::unique_lock lock{mutex};
        const int mine = next;
        if (!fixed) lock.unlock(), lock.lock();
        next = mine + 1;
      };
      in_background(take, 2);
      clock.run_until_idle();
      return next == 2;
    });
  }

  TEST_CASE("three philosophers each take the left fork first") {
    const program dinner = [](scheduler& clock, bool fixed) {
      std::mutex forks[3];
      for (const int seat : {0, 1, 2}) {
        in_background([&forks, seat, fixed] {
          std::unique_lock left{forks[seat], std::defer_lock};
          std::unique_lock right{forks[(seat + 1) % 3], std::defer_lock};
          fixed ? std::lock(left, right) : (left.lock(), right.lock());
        });
      }
      clock.run_until_idle();
      return true;
    };
    check_pair(dinner, deadlock);
  }

  TEST_CASE("two locks are taken in opposite orders after much logging") {
    for (const bool with_monitors : {false, true}) {
      const program transfers = [=](scheduler& clock, bool fixed) {
        std::mutex log;
        std::mutex mutexes[2];
        const arc::id accounts[] = {arc::make<int>(), arc::make<int>()};
        const auto transfer = [&](int lines, int from, int to) {
          while (lines-- != 0) const std::lock_guard lock{log};
          if (fixed && from > to) std::swap(from, to);
          if (with_monitors) {
            const arc::synchronized first{accounts[from]};
            const arc::synchronized second{accounts[to]};
          } else {
            const std::lock_guard first{mutexes[from]};
            const std::lock_guard second{mutexes[to]};
          }
        };
        in_background([&] { transfer(10, 0, 1); });
        in_background([&] { transfer(40, 1, 0); });
        in_background([&] { const std::lock_guard lock{log}; });
        clock.run_until_idle();
        return true;
      };
      check_pair(transfers, deadlock);
      for (std::uint64_t first = 0; first < 150; first += 30) {
        const auto test = [&](scheduler& clock) { return transfers(clock, false); };
        CHECK_FALSE(testing::hunt(30, test, first));
      }
    }
  }

  TEST_CASE("a mutex is held across a sync onto a queue that takes it") {
    const program saving = [](scheduler& /*clock*/, bool fixed) {
      std::mutex mutex;
      const queue disk = queue::serial("disk");
      const dispatch::group all;
      all.async(disk, job([&] { const std::lock_guard lock{mutex}; }));
      all.async(queue::global(), job([&] {
                  std::unique_lock lock{mutex};
                  if (fixed) lock.unlock();
                  disk.sync(job([] {}));
                }));
      all.wait();
      return true;
    };
    check_pair(saving, deadlock);
  }

  TEST_CASE("a reader becomes a writer without looking again") {
    check_pair([](scheduler& clock, bool fixed) {
      std::shared_mutex mutex;
      int entries = 0;
      const job intern = [&] {
        if (const std::shared_lock reading{mutex}; entries != 0) return;
        const std::unique_lock writing{mutex};
        if (!fixed || entries == 0) ++entries;
      };
      in_background(intern, 2);
      clock.run_until_idle();
      return entries == 1;
    });
  }

  TEST_CASE("an event is dropped when try_lock fails") {
    check_pair([](scheduler& clock, bool fixed) {
      std::mutex mutex;
      int events = 0;
      const job record = [&] {
        std::unique_lock lock{mutex, std::try_to_lock};
        if (!lock && fixed) lock.lock();
        if (lock) ++events;
      };
      in_background(record, 2);
      clock.run_until_idle();
      return events == 2;
    });
  }

  TEST_CASE("an early return keeps the mutex") {
    const program lookup = [](scheduler& clock, bool fixed) {
      std::mutex mutex;
      bool closed = false;
      const job find = [&] {
        mutex.lock();
        if (!closed || fixed) mutex.unlock();
      };
      in_background(find, 2);
      in_background([&] {
        const std::lock_guard lock{mutex};
        closed = true;
      });
      clock.run_until_idle();
      return true;
    };
    check_pair(lookup, deadlock);
  }

  TEST_CASE("a consumer trusts its wake-up, and another has taken the item") {
    check_pair([](scheduler& clock, bool fixed) {
      std::mutex mutex;
      std::condition_variable filled;
      int items = 0;
      int fewest = 0;
      const job consume = [&] {
        std::unique_lock lock{mutex};
        while (items == 0) {
          filled.wait(lock);
          if (!fixed) break;
        }
        fewest = (std::min)(fewest, --items);
      };
      const job produce = [&] {
        const std::lock_guard lock{mutex};
        ++items;
        filled.notify_one();
      };
      in_background(consume, 2);
      in_background(produce, 2);
      clock.run_until_idle();
      return fewest == 0;
    });
  }

  TEST_CASE("a flag is set without the mutex, and the wake-up is lost" *
            doctest::skip(!waits_unwind)) {
    const program shutdown = [](scheduler& clock, bool fixed) {
      std::mutex mutex;
      std::condition_variable changed;
      bool stop = false;
      in_background([&] {
        std::unique_lock lock{mutex};
        while (!stop) changed.wait(lock);
      });
      in_background([&] {
        std::unique_lock lock{mutex, std::defer_lock};
        if (fixed) lock.lock();
        stop = true;
        changed.notify_all();
      });
      clock.run_until_idle();
      return true;
    };
    check_pair(shutdown, deadlock);
  }

  TEST_CASE("a sleep stands in for a wait") {
    check_pair([](scheduler& /*clock*/, bool fixed) {
      const arc::byref<bool> saved = false;
      const dispatch::group saving;
      saving.async(queue::global(), job([saved] { saved = true; }));
      fixed ? saving.wait() : std::this_thread::sleep_for(50ms);
      return *saved;
    });
  }
}

}  // namespace corpus_locks
}  // namespace
