// now(), wall_now(), and delays that a stop_token cuts short.
#include "porting/probes.hpp"

namespace {
namespace time_test {

using namespace probes;

TEST_CASE("now() and wall_now() read the real clocks") {
  const auto before = steady_clock::now();
  const auto seen = dispatch::now();
  CHECK((before <= seen && seen <= steady_clock::now()));
  CHECK(std::chrono::abs(dispatch::wall_now() - system_clock::now()) < 1h);
}

TEST_CASE("under a scheduler they are its time, except on other threads") {
  scheduler clock;
  const auto due = dispatch::now() + 90min;
  steady_clock::time_point fired;
  queue::serial().after(due, [&] { fired = dispatch::now(); });
  clock.advance(2h);
  CHECK(fired == due);
  CHECK((dispatch::now() == clock.now() && dispatch::wall_now() == clock.wall_now()));
  on_new_thread([&] { CHECK(dispatch::now() < clock.now() - 24h); });
}

#ifdef __cpp_lib_jthread

/// 1 if the delay ran out, and 0 if it was stopped.
task<int> doze(queue q, std::chrono::microseconds span, std::stop_token stop,
               std::shared_ptr<void> /*held*/ = {}) {
  const bool elapsed = co_await q.after(span, stop);
  co_return q.is_current() ? static_cast<int>(elapsed) : -1;
}

TEST_CASE("a delay with a stop_token gives true in time, or false as soon as stop is requested") {
  scheduler clock;
  const queue q = queue::serial();
  const auto start = clock.now();
  std::stop_source source;
  CHECK(doze(q, 1h, source.get_token()).get() == 1);
  CHECK(doze(q, 1h, {}).get() == 1);
  CHECK(clock.now() - start == 2h);

  queue::global().after(1min, [&] { source.request_stop(); });
  CHECK(doze(q, 1h, source.get_token()).get() == 0);
  CHECK(doze(q, std::chrono::microseconds::max(), source.get_token()).get() == 0);
  CHECK(clock.now() - start == 2h + 1min);
}

TEST_CASE("a stop that comes after the deadline, but before the coroutine goes on, still counts") {
  scheduler clock;
  const queue q = queue::serial();
  std::stop_source source;
  std::string log;
  q.suspend();
  report(doze(q, 1s, source.get_token()), queue::main(), log);
  clock.advance(2s);
  source.request_stop();
  q.resume();
  clock.run_until_idle();
  CHECK(log == "0;");
}

TEST_CASE("a stop may race with the start of the delay and with its end") {
  const queue q = queue::serial();
  for (int round = 0; round < 300; ++round) {
    std::stop_source source;
    queue::global().async([source]() mutable { source.request_stop(); });
    if (round % 2 == 0) {
      CHECK(doze(q, 24h, source.get_token()).get() == 0);
    } else {
      CHECK(doze(q, std::chrono::microseconds(round / 8), source.get_token()).get() != -1);
    }
  }
}

TEST_CASE("the end of a scheduler frees a coroutine in such a delay") {
  const auto held = std::make_shared<int>();
  std::stop_source source;
  std::string log;
  {
    const scheduler clock;
    report(doze(queue::serial(), 1h, source.get_token(), held), queue::main(), log);
  }
  source.request_stop();
  CHECK((held.use_count() == 1 && log.empty()));
}

#endif

}  // namespace time_test
}  // namespace
