// Extreme durations and time points saturate, wherever the library takes one.
#include "dispatch/probes.hpp"

#include <cstdint>
#include <limits>

namespace {
namespace time_test {

using namespace probes;

using std::chrono::duration;
using std::chrono::hours;
using std::chrono::time_point;

/// A clock that the library does not know.
struct other_clock {
  using duration = std::chrono::milliseconds;
  using rep = duration::rep;
  using period = duration::period;
  using time_point = std::chrono::time_point<other_clock>;
  static time_point now() {
    return time_point(std::chrono::floor<duration>(steady_clock::now().time_since_epoch()) - 999h);
  }
};

/// Everything that takes a time, bound to one.
struct uses {
  template <class When>
  explicit uses(When when)
      : after([=](const action& f) { return queue::global().after(when, f); }),
        set([=](const dispatch::timer_source& timer) { timer.set(when); }),
        semaphore([=](const dispatch::semaphore& s) { return wait(s, when); }),
        group([=](const dispatch::group& g) { return wait(g, when); }),
        item([=](const dispatch::work_item& w) { return wait(w, when); }) {}

  template <class Awaited, class When>
  static bool wait(const Awaited& awaited, When when) {
    if constexpr (requires { when.count(); }) {
      return awaited.wait_for(when);
    } else {
      return awaited.wait_until(when);
    }
  }

  std::function<dispatch::work_item(const action&)> after;
  std::function<void(const dispatch::timer_source&)> set;
  std::function<bool(const dispatch::semaphore&)> semaphore;
  std::function<bool(const dispatch::group&)> group;
  std::function<bool(const dispatch::work_item&)> item;
};

void check_never(const uses& use) {
  const queue q = queue::serial();
  const dispatch::timer_source timer{q};
  timer.on_event([] { FAIL_CHECK("a timer that is never due fired"); });
  use.set(timer);
  timer.activate();
  const dispatch::work_item never = use.after(nothing);
  const dispatch::semaphore s;
  const dispatch::group g;
  q.after(1ms, [s] { s.signal(); });
  CHECK(use.semaphore(s));
  q.after(1ms, [token = g.token()] {});
  CHECK(use.group(g));
  CHECK(use.item(q.after(1ms, action(nothing))));
  CHECK_FALSE(never.wait_for(0s));
  never.cancel();
}

void check_soon(const uses& use) {
  CHECK(use.after(nothing).wait_for(30s));
  const dispatch::semaphore s{1};
  CHECK(use.semaphore(s));
  CHECK_FALSE(use.semaphore(s));
  const dispatch::group g;
  CHECK(use.group(g));
  const auto token = g.token();
  CHECK_FALSE(use.group(g));
  CHECK_FALSE(use.item(dispatch::work_item{action(nothing)}));

  const dispatch::timer_source timer{queue::global()};
  event fired;
  timer.on_event([&](std::uint64_t ticks) {
    CHECK(ticks == 1);
    fired.set();
  });
  use.set(timer);
  timer.activate();
  fired.wait();
}

TEST_CASE("the largest durations and time points mean never") {
  check_never(uses(hours::max()));
  check_never(uses(hours::max() - 1h));
  check_never(uses(std::chrono::nanoseconds::max()));
  check_never(uses(std::chrono::nanoseconds::max() - 1ns));
  check_never(uses(duration<double>(std::numeric_limits<double>::infinity())));
  check_never(uses(steady_clock::time_point::max()));
  check_never(uses(system_clock::time_point::max()));
  check_never(uses(system_clock::time_point::max() - 1s));
  check_never(uses(time_point<system_clock, hours>::max()));
  check_never(uses(other_clock::time_point::max()));
}

TEST_CASE("negative durations and past time points mean now") {
  check_soon(uses(hours::min()));
  check_soon(uses(-1h));
  check_soon(uses(std::chrono::nanoseconds::min()));
  check_soon(uses(duration<double>(-1e300)));
  check_soon(uses(steady_clock::time_point::min()));
  check_soon(uses(system_clock::time_point::min()));
  check_soon(uses(system_clock::now() - 1h));
  check_soon(uses(time_point<system_clock, hours>::min()));
  check_soon(uses(other_clock::time_point::min()));
  check_soon(uses(other_clock::now() + 2ms));
}

TEST_CASE("a timed wait that fails has waited until its deadline") {
  const dispatch::semaphore s;
  const dispatch::group g;
  const auto token = g.token();
  const auto start = steady_clock::now();
  CHECK_FALSE(s.wait_for(3ms));
  CHECK_FALSE(g.wait_for(0.003s));
  CHECK(steady_clock::now() - start >= 6ms);
  const auto wall = system_clock::now() + 3ms;
  CHECK_FALSE(s.wait_until(wall));
  CHECK(system_clock::now() >= wall);
}

TEST_CASE("conversion to nanoseconds rounds up and saturates, for any representation") {
  using arc::detail::end_of_time;
  using arc::detail::to_nanos;
  CHECK(to_nanos(duration<long long, std::pico>(1)) == 1);
  CHECK(to_nanos(duration<int, std::ratio<1, 3>>(1)) == 333'333'334);
  CHECK(to_nanos(duration<std::uint64_t, std::nano>(UINT64_MAX - 1)) == end_of_time);
  CHECK(to_nanos(duration<short, std::milli>::max()) == end_of_time);
  CHECK(to_nanos(duration<float>(1e30F)) == end_of_time);
  CHECK(to_nanos(duration<double>(std::numeric_limits<double>::quiet_NaN())) == 0);
  CHECK(to_nanos(hours(2'000'000)) == 7'200'000'000'000'000'000);
}

TEST_CASE("a timer with an endless interval or leeway, or a negative one, ticks once") {
  for (const hours span : {hours::max(), hours::max() - 1h, hours::min()}) {
    const queue q = queue::serial();
    const dispatch::timer_source timer{q};
    std::atomic<std::uint64_t> total{0};
    timer.on_event([&](std::uint64_t ticks) { total += ticks; });
    timer.set(steady_clock::time_point::min(), span, span);
    timer.activate();
    eventually([&] { return total != 0; });
    let_ready_work_run();
    timer.cancel();
    drain(q);
    CHECK(total == 1);
  }
}

}  // namespace time_test
}  // namespace
