// The virtual clock.
#include "testing/probes.hpp"

#include <vector>

namespace {
namespace time_test {

using namespace probes;
using std::chrono::steady_clock;
using std::chrono::system_clock;

TEST_CASE("after runs at its deadline exactly, and idling does not move the clock") {
  scheduler clock{1};
  const auto start = clock.now();
  std::vector<scheduler::duration> times;
  const queue line = queue::serial();
  line.after(1h, [&] {
    times.push_back(clock.now() - start);
    line.after(1min, [&] { times.push_back(clock.now() - start); });
  });
  clock.run_until_idle();
  CHECK(clock.now() == start);
  clock.advance(1h - 1ns);
  CHECK(times.empty());
  clock.advance(1h + 1ns);
  CHECK(times == std::vector<scheduler::duration>{1h, 61min});
  CHECK(clock.now() == start + 2h);
}

TEST_CASE("a timer with a leeway ticks at its deadline exactly") {
  scheduler clock{1};
  const dispatch::timer_source timer{queue::serial()};
  int ticks = 0;
  timer.on_event([&] { ++ticks; });
  timer.set(1s + 1ns, 1s, 100ms);
  timer.activate();
  clock.advance(1s + 1ns);
  CHECK(ticks == 1);
}

TEST_CASE("every scheduler starts at the same time, which never goes back") {
  const auto start = scheduler{1}.now();
  scheduler clock{2};
  clock.advance(-1s);
  CHECK(clock.now() == start);
}

TEST_CASE("equal deadlines keep their order on either clock") {
  for_each_seed([](scheduler& clock) {
    std::string log;
    const queue line = queue::serial();
    line.after(2s, note(log, 'z'));
    line.after(1s, note(log, 'a'));
    line.after(clock.now() + 1s, note(log, 'b'));
    line.after(clock.wall_now() + 1s, note(log, 'c'));
    line.after(steady_clock::time_point::max(), note(log, '!'));
    line.after(system_clock::time_point::min(), note(log, '0'));
    clock.advance(2s);
    CHECK(log == "0abcz");
  });
}

TEST_CASE_TEMPLATE("a point of a real clock is a distance from now", Clock, steady_clock,
                   system_clock) {
  scheduler clock{1};
  clock.advance(24h);
  const auto start = clock.now();
  std::vector<scheduler::duration> times;
  const auto record = [&] { times.push_back(clock.now() - start); };
  const queue line = queue::serial();

  const auto reading = Clock::now();
  line.after(reading + 10s, record);
  const auto slip = std::chrono::ceil<std::chrono::milliseconds>(Clock::now() - reading);
  clock.advance(15s);
  line.after(reading + 20s, record);
  line.after(reading + 12s, record);
  clock.advance(15s);

  REQUIRE(times.size() == 3);
  CHECK(times[0] % 1ms == 0ms);
  CHECK(times[0] <= 10s);
  CHECK(times[0] >= 10s - slip);
  CHECK(times[1] == 15s);
  CHECK(times[2] == times[0] + 10s);
}

TEST_CASE("a timer ticks once for each interval") {
  for_each_seed([](scheduler& clock) {
    std::vector<std::uint64_t> ticks;
    const dispatch::timer_source timer{queue::serial()};
    timer.on_event([&](std::uint64_t count) { ticks.push_back(count); });
    timer.set(1s, 1s);
    timer.activate();
    clock.advance(3500ms);
    timer.suspend();
    clock.advance(3s);
    timer.resume();
    clock.run_until_idle();
    timer.cancel();
    clock.advance(1h);
    CHECK(ticks == std::vector<std::uint64_t>{1, 1, 1, 3});
  });
}

TEST_CASE("advance inside a task makes it take that long") {
  scheduler clock{1};
  std::vector<std::uint64_t> ticks;
  const dispatch::timer_source timer{queue::serial()};
  timer.on_event([&](std::uint64_t count) {
    ticks.push_back(count);
    if (ticks.size() == 1) clock.advance(2500ms);
  });
  timer.set(1s, 1s);
  timer.activate();
  clock.advance(4s);
  CHECK(ticks == std::vector<std::uint64_t>{1, 2, 1});
}

TEST_CASE("a timed wait takes its whole timeout, or as long as the event does") {
  for_each_seed([](scheduler& clock) {
    const auto start = clock.now();
    const dispatch::semaphore done;
    const dispatch::work_item item = queue::global().after(3h, [done] { done.signal(); });
    CHECK_FALSE(done.wait_for(1h));
    CHECK(clock.now() == start + 1h);
    CHECK_FALSE(item.wait_until(start + 2h));
    CHECK(clock.now() == start + 2h);
    CHECK(done.wait_for(5h));
    CHECK(clock.now() == start + 3h);
  });
}

TEST_CASE("a task's wait moves the clock in run_until_idle, but not past an advance" *
          doctest::skip(one_stack)) {
  scheduler clock{1};
  const auto start = clock.now();
  bool timed_out = false;
  queue::global().async([&] { timed_out = !dispatch::semaphore().wait_for(5s); });
  clock.advance(1s);
  CHECK(clock.now() == start + 1s);
  CHECK_FALSE(timed_out);
  clock.run_until_idle();
  CHECK(clock.now() == start + 5s);
  CHECK(timed_out);
}

dispatch::detached travel(queue line, dispatch::group awaited, std::string& log) {
  co_await line;
  log += line.is_current() ? 'a' : '?';
  co_await queue::main().after(1min);
  log += queue::main().is_current() ? 'b' : '?';
  co_await awaited;
  log += 'c';
}

TEST_CASE("a coroutine hops between queues in virtual time") {
  scheduler clock{1};
  std::string log;
  const dispatch::group awaited;
  awaited.enter();
  travel(queue::serial(), awaited, log);
  clock.advance(59s);
  CHECK(log == "a");
  clock.advance(1s);
  CHECK(log == "ab");
  awaited.leave();
  clock.run_until_idle();
  CHECK(log == "abc");
}

}  // namespace time_test
}  // namespace
