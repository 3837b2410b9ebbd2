// The standard locks under the scheduler. This file's include applies to the whole test program.
#include "support/child.hpp"
#include "testing/corpus.hpp"

#if BLOCKARC_DETAIL_MODEL_LOCKS

#include <blockarc/testing/model_locks.hpp>

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <shared_mutex>
#include <system_error>
#include <thread>

namespace {
namespace model_locks_test {

using namespace probes;
using corpus::in_background;
using corpus::job;

TEST_CASE("a mutex keeps other tasks out while its holder waits") {
  std::recursive_mutex mutex;
  CHECK(orders_of(
            [&](std::string& log) {
              for (const char letter : {'a', 'b'}) {
                in_background([&, letter] {
                  const std::lock_guard outer{mutex};
                  log += letter;
                  const std::lock_guard again{mutex};
                  std::this_thread::sleep_for(1h);
                  log += letter;
                });
              }
            },
            20) == orders{"aabb", "bbaa"});
}

TEST_CASE("correct code may hold a mutex across a sync and a weak load") {
  const auto result = testing::hunt(60, [] {
    const queue disk = queue::serial("disk");
    const arc::weak<int> nothing;
    const dispatch::group all;
    std::mutex mutex;
    int writes = 0;
    const job write = [&] {
      const std::lock_guard lock{mutex};
      const int seen = writes;
      disk.sync(job([&] { writes = seen + (nothing.lock() ? 0 : 1); }));
    };
    for (int count = 0; count < 3; ++count) all.async(queue::global(), write);
    all.wait();
    return writes == 3;
  });
  CHECK_MESSAGE(result.passed(), result.summary());
}

TEST_CASE("readers share a shared_mutex, and a writer waits for them") {
  scheduler clock;
  std::shared_mutex mutex;
  const auto start = clock.now();
  const job read = [&] {
    const std::shared_lock lock{mutex};
    std::this_thread::sleep_for(1s);
  };
  in_background(read, 3);
  clock.advance(0s);
  CHECK_FALSE(mutex.try_lock());
  const std::unique_lock writing{mutex};
  CHECK(clock.now() - start == 1s);
}

TEST_CASE("timed waits go by the virtual clock") {
  scheduler clock;
  // The standard library makes each deadline from a reading of the real clock.
  const auto takes_an_hour = [&](const arc::Block<bool()>& timed_out) {
    const auto start = clock.now();
    return timed_out() && clock.now() - start > 59min && clock.now() - start < 61min;
  };
  std::timed_mutex taken;
  std::mutex mutex;
  std::condition_variable never;
  std::unique_lock lock{mutex};
  in_background([&] {
    const std::lock_guard held{taken};
    std::this_thread::sleep_for(24h);
  });
  clock.advance(0s);
  using wall = std::chrono::system_clock;
  CHECK(takes_an_hour([&] { return !taken.try_lock_for(1h); }));
  CHECK(takes_an_hour([&] { return never.wait_for(lock, 1h) == std::cv_status::timeout; }));
  CHECK(takes_an_hour([&] { return !never.wait_for(lock, 1h, [] { return false; }); }));
  CHECK(takes_an_hour(
      [&] { return never.wait_until(lock, wall::now() + 1h) == std::cv_status::timeout; }));
  CHECK(takes_an_hour([] { return ::sleep(3000) == 0 && ::usleep(600'000'000) == 0; }));
  const auto before = wall::now();
  clock.run_until_idle();
  CHECK(wall::now() - before < 1h);
}

TEST_CASE("a notification ends a timed wait early") {
  scheduler clock;
  std::mutex mutex;
  std::condition_variable changed;
  const auto start = clock.now();
  queue::global().after(1s, job([&] { changed.notify_one(); }));
  std::unique_lock lock{mutex};
  CHECK(changed.wait_for(lock, 1h) == std::cv_status::no_timeout);
  CHECK(clock.now() - start == 1s);
}

TEST_CASE("a task that locks a mutex twice is a deadlock, and the next seed starts afresh") {
  std::mutex mutex;
  const auto twice = [&](scheduler& clock) {
    queue::serial("twice").async(job([&] { mutex.lock(), mutex.lock(); }));
    clock.run_until_idle();
  };
  CHECK(testing::explore(1, twice).reason.starts_with(
      "deadlock: a wait for a lock on queue \"twice\""));
  CHECK(testing::explore(1, [&] { const std::lock_guard lock{mutex}; }));
  const auto in_the_test = testing::explore(1, [&] { mutex.lock(), mutex.lock(); });
  CHECK_THROWS_AS(std::rethrow_exception(in_the_test.error), dispatch::deadlock_error);
}

TEST_CASE("a deadlock in a destructor, which cannot throw, is explained as it aborts") {
  static std::mutex mutex;
  struct Item : arc::object {
    ~Item() override { const std::lock_guard lock{mutex}; }
  };
  const job drop = [] {
    const std::lock_guard lock{mutex};
    static_cast<void>(arc::make<Item>());
  };
  CHECK_ABORTS_WITH("can never finish: no task can run and no timer is set",
                    static_cast<void>(testing::hunt(1, [&] { in_background(drop); })));

  // The library cannot tell that this is a destructor, so std::terminate() ends the program.
  struct Subscription {
    ~Subscription() { const std::lock_guard lock{mutex}; }
  };
  const job unsubscribe = [] {
    const std::lock_guard lock{mutex};
    const Subscription ending;
  };
  CHECK_ABORTS_WITH("it had met a deadlock: a wait for a lock on queue",
                    static_cast<void>(testing::hunt(1, [&] { in_background(unsubscribe); })));
}

TEST_CASE("call_once and local statics make other tasks wait") {
  scheduler clock;
  std::once_flag flag;
  int calls = 0;
  int sum = 0;
  const job use = [&] {
    std::call_once(flag, [&] { std::this_thread::sleep_for(1s), ++calls; });
    static const int slow = (std::this_thread::sleep_for(1s), 5);
    sum += calls * slow;
  };
  in_background(use, 3);
  clock.run_until_idle();
  CHECK(sum == 15);
}

TEST_CASE("run_until does not believe what it reads under a task's mutex") {
  scheduler clock;
  std::mutex mutex;
  int stage = 0;
  in_background([&] {
    const std::lock_guard lock{mutex};
    stage = 1;
    std::this_thread::sleep_for(1s);
    stage = 2;
  });
  clock.run_until([&] {
    const std::lock_guard lock{mutex};
    return stage != 0;
  });
  CHECK(stage == 2);
}

TEST_CASE("a real thread is kept out by a task, and can wake one") {
  scheduler clock;
  clock.set_thread_grace(1min);
  std::mutex mutex;
  std::condition_variable changed;
  std::atomic<bool> refused{false};
  bool answered = false;
  std::unique_lock lock{mutex};
  std::thread other([&] {
    refused = !mutex.try_lock();
    const std::lock_guard inside{mutex};
    answered = true;
    changed.notify_one();
  });
  clock.run_until([&] { return refused.load(); });
  CHECK_FALSE(answered);
  changed.wait(lock, [&] { return answered; });
  lock.unlock();
  other.join();
}

}  // namespace model_locks_test
}  // namespace

#endif
