// Blocking calls: those that finish, and those that cannot.
#include "testing/probes.hpp"

#include <future>
#include <stdexcept>

namespace {
namespace waits_test {

using namespace probes;
using dispatch::deadlock_error;

TEST_CASE("each kind of wait runs the tasks that it needs") {
  for_each_seed([](scheduler& clock) {
    std::string log;
    const queue line = queue::serial();
    line.async(note(log, 'a'));
    CHECK(line.sync([&] { return log; }) == "a");

    const dispatch::group all;
    all.async(queue::main(), note(log, 'b'));
    all.async(queue::main(), note(log, 'c'));
    all.wait();
    line.after(1s, note(log, 'd')).wait();

    const queue shared = queue::concurrent();
    shared.async(note(log, 'e'));
    shared.barrier_sync(note(log, 'f'));

    line.after(1s, note(log, 'g'));
    clock.run_until([&] { return log.back() == 'g'; });
    CHECK(log == "abcdefg");
  });
}

TEST_CASE("a wait inside a limited queue runs a task that is kept out only later" *
          doctest::skip(one_stack)) {
  for_each_seed([](scheduler& clock) {
    const queue narrow = queue::limited("", 1);
    std::string log;
    narrow.async([&] {
      const dispatch::group part;
      queue::global().after(1s, [&, token = part.token()] { part.async(narrow, note(log, 'a')); });
      part.wait();
      log += 'b';
    });
    clock.advance(2s);
    CHECK(log == "ab");
  });
}

TEST_CASE("waiting for a submitted future runs its task" *
          doctest::skip(!scheduler::can_wait_for_futures)) {
  for_each_seed([](scheduler&) {
    const queue line = queue::serial();
    CHECK(line.submit([] { return queue::global().submit([] { return 7; }).get(); }).get() == 7);
    CHECK(line.submit([] {}).wait_for(1h) == std::future_status::ready);
    CHECK_THROWS_AS(line.submit([] { throw std::range_error(""); }).get(), std::range_error);
    line.suspend();
    std::future<int> late = line.submit([] { return 8; });
    CHECK(late.wait_for(0s) == std::future_status::timeout);
    CHECK_THROWS_AS(late.wait(), deadlock_error);
    line.resume();
    CHECK(late.get() == 8);
  });
}

TEST_CASE("tasks can wait for each other in turn" * doctest::skip(one_stack)) {
  for_each_seed([](scheduler& clock) {
    std::string log;
    const dispatch::semaphore ping;
    const dispatch::semaphore pong;
    const queue left = queue::serial();
    const queue right = queue::serial();
    left.async([&] {
      for (int round = 0; round < 2; ++round) {
        ping.signal();
        pong.wait();
        log += left.is_current() && !right.is_current() ? 'l' : '?';
      }
    });
    right.async([&] {
      for (int round = 0; round < 2; ++round) {
        ping.wait();
        log += right.is_current() && !left.is_current() ? 'r' : '?';
        pong.signal();
      }
      left.sync(note(log, 's'));
    });
    clock.run_until_idle();
    CHECK(log == "rlrls");
  });
}

TEST_CASE("a task can wait for the test" * doctest::skip(one_stack)) {
  scheduler clock{1};
  const dispatch::semaphore gate;
  bool passed = false;
  queue::global().async([&] {
    gate.wait();
    passed = true;
  });
  clock.run_until_idle();
  CHECK_FALSE(passed);
  gate.signal();
  clock.run_until_idle();
  CHECK(passed);
}

TEST_CASE("a crowd of waiting tasks does not keep further ones from starting" *
          doctest::skip(one_stack)) {
  const scheduler clock{1};
  const dispatch::semaphore gate;
  const dispatch::group all;
  int passed = 0;
  for (int task = 0; task < 100; ++task) {
    all.async(queue::global(), [&] {
      gate.wait();
      ++passed;
    });
  }
  queue::global().after(1s, [&] {
    for (int task = 0; task < 100; ++task) gate.signal();
  });
  all.wait();
  CHECK(passed == 100);
}

TEST_CASE("waiting tasks keep their own exceptions and autorelease pools") {
  for_each_seed([](scheduler& clock) {
    int checked = 0;
    for (const int mine : {1, 2, 3}) {
      queue::global().async([&, mine] {
        arc::weak<int> watched;
        {
          const arc::autoreleasing<int> pooled = arc::make<int>(mine);
          watched = pooled;
        }
        try {
          try {
            throw int{mine};
          } catch (int) {
            dispatch::semaphore().wait_for(1s);
            throw;
          }
        } catch (int thrown) {
          checked += thrown == mine && !watched.expired() ? 1 : 0;
        }
        CHECK(arc::autorelease_pool::pending() == 1);
      });
    }
    clock.run_until_idle();
    CHECK(checked == 3);
    CHECK(std::current_exception() == nullptr);
  });
}

TEST_CASE("a task can sync onto the main queue, with its own pool") {
  for_each_seed([](scheduler& clock) {
    std::size_t pooled = 0;
    queue::serial().async([&] {
      CHECK_FALSE(queue::main().is_current());
      queue::main().sync([] {
        CHECK(queue::main().is_current());
        [[maybe_unused]] const arc::autoreleasing<int> kept = arc::make<int>(1);
      });
      pooled = arc::autorelease_pool::pending();
    });
    clock.run_until_idle();
    CHECK(pooled == 1);
  });
}

TEST_CASE("run_main serves the main queue and moves the clock until it is stopped") {
  for_each_seed([](scheduler& clock) {
    const auto start = clock.now();
    std::string log;
    queue::global().after(1h, [&] {
      queue::main().sync(note(log, 'a'));
      queue::main().async(note(log, 'b'));
      dispatch::stop_main();
    });
    if (one_stack) clock.advance(1h);
    dispatch::run_main();
    CHECK(log == "ab");
    CHECK(clock.now() == start + 1h);
    CHECK_THROWS_AS(dispatch::run_main(), deadlock_error);
  });
}

TEST_CASE("callers of once wait for the one that is running" * doctest::skip(one_stack)) {
  for_each_seed([](scheduler& clock) {
    std::string log;
    dispatch::once_flag flag;
    for (int task = 0; task < 3; ++task) {
      queue::global().async([&] {
        dispatch::once(flag, [&] {
          clock.advance(1s);
          log += 'o';
        });
        log += '.';
      });
    }
    clock.run_until_idle();
    CHECK(log == "o...");
  });
}

TEST_CASE("a wait that cannot finish throws, and leaves its object usable") {
  scheduler clock{1};
  const dispatch::semaphore gate;
  CHECK_THROWS_WITH_AS(gate.wait(), doctest::Contains("no task can run"), deadlock_error);
  CHECK_FALSE(gate.signal());
  CHECK(gate.try_wait());
  CHECK_FALSE(gate.try_wait());

  const dispatch::group all;
  all.enter();
  CHECK_THROWS_AS(all.wait(), deadlock_error);
  all.leave();
  all.wait();

  const queue held = queue::serial();
  held.suspend();
  CHECK_THROWS_AS(held.sync([] {}), deadlock_error);
  held.resume();
  CHECK(held.sync([] { return true; }));

  CHECK_THROWS_AS(queue::main().sync([] {}), deadlock_error);
  CHECK_THROWS_AS(clock.run_until([] { return false; }), deadlock_error);
}

TEST_CASE("a deadlock in a task reaches the test that waits for it, and names the queue") {
  for_each_seed([](scheduler&) {
    const queue line = queue::serial("stuck");
    line.async([] { dispatch::semaphore().wait(); });
    CHECK_THROWS_WITH_AS(line.sync([] {}), doctest::Contains("\"stuck\""), deadlock_error);
    CHECK(line.sync([] { return true; }));
  });
}

TEST_CASE("a task that catches its deadlock lets the test go on") {
  const scheduler clock{1};
  const dispatch::group all;
  all.async(queue::global(), [] { CHECK_THROWS_AS(dispatch::semaphore().wait(), deadlock_error); });
  all.wait();
}

TEST_CASE("a deadlocked once can be tried again") {
  for_each_seed([](scheduler& clock) {
    dispatch::once_flag flag;
    bool ran = false;
    const auto wait_for_other_caller = [&] {
      const dispatch::group other;
      other.async(queue::global(), [&] { dispatch::once(flag, [] {}); });
      other.wait();
    };
    CHECK_THROWS_AS(dispatch::once(flag, wait_for_other_caller), deadlock_error);
    clock.run_until_idle();
    dispatch::once(flag, [&] { ran = true; });
    CHECK(ran);
  });
}

TEST_CASE("a deadlocked apply throws only once all of its calls have ended") {
  for_each_seed([](scheduler&) {
    int inside = 0;
    const auto stick = [&](std::size_t index) {
      const arc::detail::scope_exit leave{[&] { --inside; }};
      ++inside;
      if (index % 2 == 1) dispatch::semaphore().wait();
    };
    CHECK_THROWS_AS(queue::global().apply(6, stick), deadlock_error);
    CHECK(inside == 0);
  });
}

TEST_CASE("a repeating timer does not keep a hopeless wait going, nor hide a distant deadline") {
  scheduler clock{1};
  clock.set_patience(50);
  const dispatch::timer_source timer{queue::global()};
  timer.on_event([] {});
  timer.set(1ms, 1ms);
  timer.activate();
  const dispatch::semaphore gate;
  CHECK_THROWS_WITH_AS(gate.wait(), doctest::Contains("timers keep firing"), deadlock_error);
  queue::global().after(1s, [gate] { gate.signal(); });
  CHECK_NOTHROW(gate.wait());
  const auto start = clock.now();
  clock.advance(1s);
  CHECK(clock.now() == start + 1s);
}

}  // namespace waits_test
}  // namespace
