// What hunt() adds to explore(), and how a failure explains itself.
#include <algorithm>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <thread>
#include <vector>

#include "support/child.hpp"
#include "testing/corpus.hpp"

namespace {
namespace hunt_test {

using namespace probes;
using corpus::in_background;
using corpus::job;

std::string here(int line = __builtin_LINE()) { return "hunt.cpp:" + std::to_string(line); }

bool has(const std::string& text, const std::string& part) { return text.find(part) != text.npos; }

std::size_t count_of(const std::string& text, const std::string& part) {
  std::size_t count = 0;
  for (auto at = text.find(part); at != text.npos; at = text.find(part, at + 1)) ++count;
  return count;
}

/// `tasks` tasks each add 1 to a counter `rounds` times, with `between` in the middle.
bool counts_well(scheduler& clock, const job& between, int tasks = 2, int rounds = 1) {
  int count = 0;
  const job add = [&] {
    for (int round = 0; round < rounds; ++round) {
      const int seen = count;
      between();
      count = seen + 1;
    }
  };
  in_background(add, tasks);
  clock.run_until_idle();
  return count == tasks * rounds;
}

void yield_times(int count) {
  while (count-- != 0) testing::yield();
}

TEST_CASE("hunt switches tasks where explore does not" * doctest::skip(one_stack)) {
  const auto target = arc::make<int>();
  const arc::weak<int> watched = target;
  arc::atomic_strong<int> shared;
  const job points[] = {
      [&] { const arc::synchronized lock{target}; },
      [&] { static_cast<void>(watched.lock()); },
      [&] { static_cast<void>(watched.expired()); },
      [&] { static_cast<void>(shared.load()); },
      [&] { shared = target; },
      [&] {
        arc::strong<int> expected;
        shared.compare_exchange_strong(expected, nullptr);
      },
      [] { queue::serial().sync(job([] {})); },
  };
  for (const job& point : points) {
    CAPTURE(&point - points);
    bool overtaking = true;
    const auto test = [&](scheduler& clock) {
      if (!overtaking) clock.set_overtaking(false);
      return counts_well(clock, point);
    };
    CHECK(testing::explore(20, test));
    CHECK_FALSE(testing::hunt(100, test));
    overtaking = false;
    CHECK(testing::hunt(20, test));
  }
}

TEST_CASE("yield lets tasks switch under any scheduler, and does nothing without one") {
  testing::yield();
  const auto test = [](scheduler& clock) { return counts_well(clock, testing::yield); };
  CHECK(testing::explore(100, test).passed() == one_stack);
  CHECK(testing::hunt(100, test).passed() == one_stack);
}

TEST_CASE("a task that spins does not starve the one that it waits for" *
          doctest::skip(one_stack)) {
  CHECK(testing::hunt(20, [](scheduler& clock) {
    bool ready = false;
    in_background([&] {
      while (!ready) testing::yield();
    });
    in_background([&] { ready = true; });
    clock.run_until_idle();
  }));
}

TEST_CASE("some seed holds a task back behind a long chain of others") {
  const auto result = testing::hunt(100, [](scheduler& clock) {
    int links = 0;
    int seen = 0;
    const queue queues[] = {queue::serial(), queue::global()};
    job link;
    link = [&] {
      if (++links < 200) queues[links % 2].async(link);
    };
    in_background(link);
    queue::serial().async(job([&] { seen = links; }));
    clock.run_until_idle();
    return seen < 200;
  });
  CHECK_FALSE(result);
}

TEST_CASE("a task may drop in rank late in a long run" * doctest::skip(one_stack)) {
  CHECK_FALSE(testing::hunt(500, [](scheduler& clock) {
    in_background([] { yield_times(400); }, 3);
    clock.run_until_idle();
    int steps = 0;
    bool overtaken_for_long = false;
    const job work = [&] {
      for (int step = 0; step < 190; ++step) {
        const int before = ++steps;
        testing::yield();
        if (step > 20 && steps - before == 190) overtaken_for_long = true;
      }
    };
    in_background(work, 2);
    clock.run_until_idle();
    return !overtaken_for_long;
  }));
}

TEST_CASE("a task is held up past deadlines, but no longer than allowed") {
  const auto longest_delay = [](std::chrono::milliseconds limit) {
    scheduler::duration longest{};
    CHECK(testing::hunt(120, [&](scheduler& clock) {
      if (limit != 100ms) clock.set_max_delay(limit);
      const auto start = clock.now();
      for (int tick = 1; tick <= 5; ++tick) queue::main().after(tick * 50ms, job([] {}));
      const job second = [&] { longest = (std::max)(longest, clock.now() - start); };
      in_background([&] { in_background(second); });
      clock.advance(220ms);
      return clock.now() - start == 220ms;
    }));
    return longest;
  };
  CHECK(longest_delay(0ms) == 0ms);
  CHECK(longest_delay(100ms) == 100ms);
  CHECK(longest_delay(1h) == 200ms);
}

TEST_CASE("a fast timer does not cut a task's delay short") {
  CHECK_FALSE(testing::hunt(100, [](scheduler& clock) {
    const auto start = clock.now();
    const dispatch::timer_source ticker{queue::main()};
    ticker.on_event(job([] {}));
    ticker.set(1ms, 1ms);
    ticker.activate();
    bool in_time = false;
    in_background([&] { in_time = clock.now() - start < 100ms, ticker.cancel(); });
    clock.advance(1s);
    return in_time;
  }));
}

TEST_CASE("the clock stands while the test runs, and in run_until_idle") {
  CHECK(testing::hunt(50, [](scheduler& clock) {
    const auto start = clock.now();
    queue::main().after(1ms, job([] {}));
    in_background([] {}, 2);
    testing::yield();
    clock.run_until_idle();
    return clock.now() == start;
  }));
}

TEST_CASE("a trace has the time, queue and origin of each task, and each block and resume") {
  std::string first;
  std::string second;
  const auto test = [&](scheduler& clock) {
    const dispatch::semaphore gate;
    const queue disk = queue::serial("disk");
    const job wait = [=] { gate.wait(), disk.sync(job([] {})); };
    first = here(), queue::serial("reader").async(wait);
    second = here(), queue::serial().after(1500us, job([=] { gate.signal(); }));
    clock.advance(1s);
    return false;
  };
  const auto expected = [&] {
    return "    0.000 ms  task 1 starts on \"reader\", submitted at " + first + "\n" +
           "    0.000 ms  task 1 blocks in a wait\n" +
           "    1.500 ms  task 2 starts on an unnamed queue, submitted at " + second + "\n" +
           "    1.500 ms  task 1 resumes\n" + "    1.500 ms  task 1 syncs onto \"disk\"\n";
  };
  const auto explored = testing::explore(1, test);
  CHECK(explored.trace == expected());
  CHECK_FALSE(has(explored.summary(), "\n"));
  const auto hunted = testing::hunt(1, test, 7);
  CHECK(hunted.trace == expected());
  CHECK(hunted.summary() + '\n' ==
        "seed 7 failed: the test returned false\nrun it again with testing::hunt(1, test, 7)\n" +
            expected());
  CHECK(testing::hunt(1, [] {}).trace.empty());
}

TEST_CASE("a trace shows a task that starts before an earlier one") {
  const auto result = testing::hunt(100, [](scheduler& clock) {
    std::string log;
    for (const char letter : {'a', 'b'}) in_background(note(log, letter));
    clock.run_until_idle();
    return log == "ab";
  });
  CHECK(result.trace.starts_with("    0.000 ms  task 2 starts"));
}

TEST_CASE("every way to submit a task gives its line") {
  std::vector<std::string> lines;
  const auto result = testing::explore(1, [&](scheduler& clock) {
    const queue line = queue::concurrent("line");
    const dispatch::group all;
    const dispatch::timer_source timer{line};
    const job nothing = [] {};
    const dispatch::work_item item{nothing};
    lines.push_back(here()), line.barrier_async(nothing);
    lines.push_back(here()), static_cast<void>(line.submit(nothing));
    lines.push_back(here()), all.async(line, item);
    lines.push_back(here()), all.notify(line, nothing);
    lines.push_back(here()), item.notify(line, nothing);
    lines.push_back(here()), timer.on_event(nothing);
    timer.set(1s);
    timer.activate();
    clock.advance(1s);
    return false;
  });
  for (const std::string& each : lines) CHECK_MESSAGE(has(result.trace, each + '\n'), each);
}

TEST_CASE("a task keeps its errno while others run") {
  const auto target = arc::make<int>();
  const job points[] = {
      [&] { const arc::synchronized lock{target}; },
      [] { static_cast<void>(dispatch::semaphore{0}.wait_for(1ms)); },
      testing::yield,
  };
  for (const job& between : points) {
    const auto test = [&](scheduler& clock) {
      bool kept = true;
      for (const int error : {EDOM, ERANGE}) {
        queue::global().async(job([&, error] {
          errno = error;
          between();
          kept = kept && errno == error;
        }));
      }
      clock.run_until_idle();
      return kept;
    };
    CHECK(testing::hunt(30, test));
  }
}

TEST_CASE("a failing schedule is cut down to few switches" * doctest::skip(one_stack)) {
  const auto test = [](scheduler& clock) { return counts_well(clock, testing::yield, 4, 6); };
  std::size_t most_as_found = 0;
  for (std::uint64_t first = 0; first < 50; first += 10) {
    const auto result = testing::hunt(100, test, first);
    REQUIRE_FALSE(result);
    CHECK(count_of(result.trace, "is overtaken") == 1);
    most_as_found = (std::max)(most_as_found,
                               count_of(testing::explore(100, test, first).trace, "is overtaken"));
  }
  CHECK(most_as_found > 5);
}

TEST_CASE("switches that keep two long tasks in step are cut out" * doctest::skip(one_stack)) {
  // Only the second task can be caught half way, and only by the first one's last step.
  const auto test = [](scheduler& clock) {
    bool half_way = false;
    bool caught = false;
    in_background([&] { yield_times(60), caught = half_way; });
    in_background([&] {
      yield_times(60);
      half_way = true;
      testing::yield();
      half_way = false;
    });
    clock.run_until_idle();
    return !caught;
  };
  std::uint64_t first = 0;
  for (int round = 0; round < 5; ++round) {
    const auto result = testing::hunt(1000, test, first);
    REQUIRE_FALSE(result);
    CHECK(count_of(result.trace, "is overtaken") <= 2);
    first = *result.failing_seed + 1;
  }
}

TEST_CASE("the ticks of timers do not push the other steps out of a summary") {
  std::string line;
  scheduler::duration span{};
  const auto test = [&](scheduler& clock) {
    clock.set_max_delay(0s);
    const dispatch::timer_source timers[] = {dispatch::timer_source{queue::main()},
                                             dispatch::timer_source{queue::serial()}};
    for (const dispatch::timer_source& each : timers) {
      each.on_event(job([] {}));
      each.set(1ms, &each == timers ? 2ms : 3ms);
      each.activate();
    }
    line = here(), queue::main().after(span / 2, job([] {}));
    clock.advance(span);
    return false;
  };
  span = 400ms;
  const auto result = testing::hunt(1, test);
  const std::string summary = result.summary();
  CHECK(has(summary, line + '\n'));
  CHECK(count_of(summary, "steps that repeat earlier ones") == 2);
  CHECK(summary.ends_with(blockarc::detail::last_lines(result.trace, 1)));
  CHECK(count_of(result.trace, "starts on") > 300);
  span = 20ms;
  const auto brief = testing::hunt(1, test);
  CHECK((brief.summary() + '\n').ends_with(brief.trace));
}

TEST_CASE("a summary shows only the end of a long trace") {
  const auto result = testing::hunt(1, [](scheduler& clock) {
    in_background([] {}, 50);
    clock.run_until_idle();
    return false;
  });
  CHECK(count_of(result.trace, "starts on") == 50);
  CHECK(count_of(result.summary(), "starts on") == 30);
  CHECK(has(result.summary(), "task 50 "));
}

TEST_CASE("a stuck group has its count and where it was entered") {
  std::string entered;
  std::string notified;
  group_janitor janitor;
  const auto stuck = [&](bool waits) {
    const dispatch::group all = janitor.make_group();
    all.enter(), all.leave();
    for (int count = 0; count < 3; ++count) entered = here(), all.enter();
    in_background([all] { all.leave(); });
    if (waits) return all.wait();
    notified = here(), all.notify(queue::main(), job([] {}));
  };
  CHECK(testing::explore(3, [&] { stuck(false); }));
  const std::string count = "group has a count of 2, and was entered 3 times at " + entered;
  const std::string reason = "the notify at " + notified + " can never run: its " + count;
  CHECK(testing::hunt(3, [&] { stuck(false); }).reason == reason);
  CHECK(testing::explore(3, [&] { stuck(true); }).reason.ends_with(count));
  const auto with_own_scheduler = [&](std::uint64_t seed) {
    scheduler clock{seed};
    stuck(false);
    clock.run_until_idle();
  };
  CHECK(testing::hunt(3, with_own_scheduler).reason == reason);
  const auto beside_a_timer = [&] { stuck(false), queue::main().after(1h, job([] {})); };
  CHECK(testing::hunt(3, beside_a_timer).reason == reason);
}

TEST_CASE("a notify that a timer may yet release is not accused") {
  group_janitor janitor;
  CHECK(testing::hunt(10, [&] {
    const dispatch::group by_hand = janitor.make_group();
    const dispatch::group by_token;
    by_hand.enter();
    queue::main()
        .after(1h, job([by_hand, token = by_token.token()] { by_hand.leave(); }))
        .notify(queue::main(), job([] {}));
    by_hand.notify(queue::main(), job([] {}));
    by_token.notify(queue::main(), job([] {}));
  }));
}

TEST_CASE("a notify on a queue that stays suspended can never run") {
  const queue paused = queue::serial();
  paused.suspend();
  const auto result = testing::hunt(1, [&] { dispatch::group().notify(paused, job([] {})); });
  CHECK(result.reason.ends_with("can never run: its queue is suspended"));
  scheduler clock;
  paused.resume();
  clock.run_until_idle();
}

TEST_CASE("a crash names its seed, and what ran") {
  const auto crashing = [](int number) {
    return [number](scheduler& clock) {
      if (clock.seed() == 4) queue::serial("doomed").async(job([number] { std::raise(number); }));
    };
  };
  CHECK_ABORTS_WITH("seed 4 ended with SIGABRT; run it again with testing::replay(4, test)",
                    static_cast<void>(testing::explore(9, crashing(SIGABRT))));
  CHECK_ABORTS_WITH("testing::hunt(1, test, 4)\n    0.000 ms  task 1 starts on \"doomed\"",
                    static_cast<void>(testing::hunt(9, crashing(SIGABRT))));
  CHECK_ABORTS_WITH("seed 4 ended with SIGSEGV", {
    std::signal(SIGSEGV, [](int) { std::abort(); });
    static_cast<void>(testing::hunt(9, crashing(SIGSEGV)));
  });
}

TEST_CASE("the program's signal handlers are as they were") {
  void (*const own)(int) = [](int) {};
  CHECK_IN_FRESH_PROCESS({
    std::signal(SIGFPE, own);
    CHECK(testing::hunt(1, [] {}));
    CHECK((std::signal(SIGFPE, SIG_DFL) == own));
  });
}

TEST_CASE("a seed that does not end is named") {
  const auto stalling = [](const job& stall) {
    return [stall](scheduler& clock) {
      if (clock.seed() != 2) return;
      clock.set_time_limit(200ms);
      in_background(stall);
    };
  };
  const job hidden_wait = [] {
    const std::atomic<bool> never{false};
    while (!never) never.wait(false);
  };
  const job spin = [] {
    for (;;) testing::yield();
  };
  CHECK_ABORTS_WITH("seed 2 has not ended after 200 ms of real time: it is in a wait or a loop",
                    static_cast<void>(testing::explore(9, stalling(hidden_wait))));
  if (one_stack) return;
  CHECK_ABORTS_WITH("seed 2 has not ended after 200 ms of real time: its tasks keep running",
                    static_cast<void>(testing::hunt(9, stalling(spin))));
}

#ifdef __linux__
TEST_CASE("a seed is charged for processor time, and not for the wait for it") {
  blockarc::detail::stopwatch watch;
  const blockarc::detail::nanos hour = std::chrono::nanoseconds(1h).count();
  // This thread can run, and has had next to none of the hour that is said to have passed.
  CHECK(watch.charge(hour) < hour / 60);
}
#endif

TEST_CASE("a result binds to its first four members") {
  const auto result = testing::hunt(3, [] { return false; }, 7);
  const auto& [runs, seed, reason, error] = result;
  CHECK((runs == 1 && seed == 7U && &reason == &result.reason && error == nullptr));
  auto [count, none, text, thrown] = testing::exploration{2, {}, "text", nullptr};
  static_assert(std::is_same_v<decltype(text), std::string>);
  CHECK((++count == 3 && !none && text == "text" && thrown == nullptr));
}

TEST_CASE("members that note their caller can be called through plain pointers") {
  void (dispatch::group::* const enter)() const = &dispatch::group::enter;
  dispatch::group_token (dispatch::group::* const token)() const = &dispatch::group::token;
  void (dispatch::source::* const on_event)(blockarc::Block<void(std::uint64_t)>) const =
      &dispatch::source::on_event;
  scheduler clock;
  const dispatch::group group;
  (group.*enter)();
  dispatch::group_token entry = (group.*token)();
  group.leave();
  CHECK_FALSE(group.wait_for(0s));
  const dispatch::timer_source timer{queue::global()};
  (timer.*on_event)([&](std::uint64_t) { entry.reset(); });
  timer.set(1s);
  timer.activate();
  CHECK(group.wait_for(2s));
}

}  // namespace hunt_test
}  // namespace
