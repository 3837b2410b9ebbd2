// Trying many seeds.
#include "testing/probes.hpp"

#include <blockarc/detail/memory_map.hpp>

#include <memory>
#include <sstream>
#include <stdexcept>
#include <vector>

namespace {
namespace explore_test {

using namespace probes;

bool a_runs_first(scheduler& clock) {
  std::string log;
  queue::global().async(note(log, 'a'));
  queue::global().async(note(log, 'b'));
  clock.run_until_idle();
  return log == "ab";
}

TEST_CASE("explore tries each seed once") {
  std::vector<std::uint64_t> seeds;
  const auto result = testing::explore(3, [&](auto& clock) { seeds.push_back(clock.seed()); }, 10);
  CHECK(result);
  CHECK(result.runs == 3);
  CHECK(result.summary() == "passed with 3 seeds");
  CHECK(seeds == std::vector<std::uint64_t>{10, 11, 12});
}

TEST_CASE("explore reports the first seed that fails, which replays") {
  const auto result = testing::explore(100, a_runs_first);
  REQUIRE_FALSE(result.passed());
  const std::uint64_t seed = *result.failing_seed;
  CHECK(result.runs == seed + 1);
  CHECK(result.error == nullptr);
  CHECK(testing::explore(seed, a_runs_first));
  CHECK_FALSE(testing::replay(seed, a_runs_first));
  std::ostringstream printed;
  printed << result;
  CHECK(printed.str().find("testing::replay(" + std::to_string(seed)) != std::string::npos);

  const auto with_own_scheduler = [](std::uint64_t chosen) {
    scheduler clock{chosen};
    return a_runs_first(clock);
  };
  CHECK(testing::explore(100, with_own_scheduler).failing_seed == seed);
}

TEST_CASE("with overtaking, explore finds an update lost between two syncs" *
          doctest::skip(one_stack)) {
  const auto increment_twice = [](bool atomically) {
    return testing::explore(100, [=](scheduler& clock) {
      clock.set_overtaking(true);
      const queue guard = queue::serial();
      int count = 0;
      queue::global().apply(2, [&](std::size_t) {
        if (atomically) return guard.sync([&] { ++count; });
        const int seen = guard.sync([&] { return count; });
        guard.sync([&] { count = seen + 1; });
      });
      return count == 2;
    });
  };
  CHECK_FALSE(increment_twice(false));
  CHECK(increment_twice(true));
}

TEST_CASE("explore finds syncs that take two queues in opposite orders" *
          doctest::skip(one_stack)) {
  const auto result = testing::explore(100, [] {
    const queue left = queue::serial("left");
    const queue right = queue::serial("right");
    left.async([right] { right.sync([] {}); });
    right.async([left] { left.sync([] {}); });
  });
  REQUIRE(result.error != nullptr);
  CHECK_THROWS_AS(std::rethrow_exception(result.error), dispatch::deadlock_error);
}

TEST_CASE("what a test leaves is run, and can fail it") {
  CHECK(testing::explore(5, [] {
          queue::main().async([] { throw std::range_error("late"); });
        }).reason == "late");
  CHECK(testing::explore(5, [] {
          queue::serial("stuck").async([] { dispatch::semaphore().wait(); });
        }).reason.starts_with("deadlock: a wait on queue \"stuck\""));
}

TEST_CASE("a task's exception is reported ahead of the failure that it causes") {
  const auto result = testing::explore(5, [] {
    const queue line = queue::serial();
    line.async([] { throw std::range_error("cause"); });
    line.sync([] {});
    throw std::range_error("effect");
  });
  CHECK(result.reason == "cause");
}

TEST_CASE("the tasks of a failed test do not go on") {
  const auto calls = std::make_shared<int>(0);
  const auto result = testing::explore(5, [&](scheduler& clock) {
    const dispatch::semaphore gate;
    if (!one_stack) {
      queue::global().async([calls, gate] {
        gate.wait();
        ++*calls;
      });
    }
    clock.run_until_idle();
    gate.signal();
    queue::global().async([calls] { ++*calls; });
    throw 1;
  });
  CHECK(result.failing_seed == 0);
  CHECK(*calls == 0);
  CHECK(calls.use_count() == 1);
}

TEST_CASE("a task that is unwound finds the test's locals as they were left" *
          doctest::skip(one_stack)) {
  namespace detail = blockarc::detail;
  constexpr std::size_t count = 256;
  std::uintptr_t place = 0;
  std::size_t intact = 0;
  const auto look = [&] {
    while (intact < count && detail::read_word(place + intact * detail::word_size) == 7) ++intact;
  };
  CHECK_FALSE(testing::explore(1, [&](scheduler& clock) {
    volatile std::uintptr_t locals[count];
    for (volatile std::uintptr_t& each : locals) each = 7;
    place = reinterpret_cast<std::uintptr_t>(locals);
    queue::global().async([&] {
      const detail::scope_exit unwinding{look};
      dispatch::semaphore().wait();
    });
    clock.run_until_idle();
    return false;
  }));
  CHECK(intact == count);
}

}  // namespace explore_test
}  // namespace
