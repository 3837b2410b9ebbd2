// The beginning and the end of a scheduler, and other threads.
#include "support/child.hpp"
#include "testing/probes.hpp"

#include <filesystem>
#include <memory>
#include <stdexcept>
#include <thread>

namespace {
namespace lifetime_test {

using namespace probes;

std::thread::id thread_of(const queue& target) {
  std::thread::id found;
  const dispatch::group all;
  all.async(target, [&] { found = std::this_thread::get_id(); });
  all.wait();
  return found;
}

TEST_CASE("one queue passes back and forth between the pool and schedulers") {
  const queue line = queue::serial();
  for (int seed = 0; seed < 50; ++seed) {
    CHECK(thread_of(line) != std::this_thread::get_id());
    const scheduler clock{seed};
    CHECK(thread_of(line) == std::this_thread::get_id());
  }
  CHECK(line.after(1ms, [] {}).wait_for(1min));
}

#ifdef __linux__
auto thread_count() {
  return std::distance(std::filesystem::directory_iterator("/proc/self/task"), {});
}

void use_everything() {
  const auto before = thread_count();
  scheduler clock{1};
  dispatch::configure({.width = 1});
  queue::global().apply(20, [](std::size_t) {});
  queue::serial().after(1s, [] {}).wait();
  queue::serial().after(clock.wall_now() + 1s, [] {}).wait();
  CHECK(thread_count() == before);
}

TEST_CASE("a scheduler starts no thread") { CHECK_IN_FRESH_PROCESS(use_everything()); }
#endif

dispatch::detached sleep_with(std::shared_ptr<int> held, std::chrono::seconds span) {
  co_await queue::global();
  co_await queue::global().after(span);
  ++*held;
}

TEST_CASE("what is pending at the end is freed without being called") {
  const auto calls = std::make_shared<int>(0);
  const queue line = queue::serial();
  const dispatch::group all;
  {
    scheduler clock{1};
    const auto call = [calls] { ++*calls; };
    sleep_with(calls, 1h);
    clock.run_until_idle();
    sleep_with(calls, 1h);
    all.async(line, call);
    all.notify(line, call);
    static_cast<void>(line.submit(dispatch::work_item{call}));
    line.after(1h, call);
    line.after(std::chrono::hours::max(), call);
    queue::main().async(call);
    queue::global().async(call);
    const dispatch::timer_source timer{line};
    timer.on_event([timer, call] { call(); });
    timer.on_cancel(call);
    timer.set(1s, 1s);
    timer.activate();
    timer.cancel();
  }
  CHECK(*calls == 0);
  CHECK(calls.use_count() == 1);
  CHECK(all.wait_for(0s));
  CHECK(thread_of(line) != std::this_thread::get_id());
  CHECK(dispatch::drain_main() == 0);
}

TEST_CASE("a timer that outlives its scheduler is silent until it is set again") {
  const dispatch::timer_source timer{queue::global()};
  const dispatch::semaphore ticked;
  timer.on_event([ticked] { ticked.signal(); });
  timer.activate();
  {
    const scheduler clock{1};
    timer.set(1s, 1s);
  }
  scheduler{2}.advance(1min);
  CHECK_FALSE(ticked.try_wait());
  timer.set(1ms);
  ticked.wait();
}

TEST_CASE("a task that still waits at the end is unwound" * doctest::skip(one_stack)) {
  for (int seed = 0; seed < 10; ++seed) {
    const auto held = std::make_shared<int>(0);
    const queue line = queue::serial();
    {
      scheduler clock{seed};
      line.async([held] {
        queue::main().sync([held] { dispatch::semaphore().wait(); });
        ++*held;
      });
      queue::global().async([held] {
        queue::global().apply(4, [held](std::size_t) { dispatch::semaphore().wait_for(1h); });
        ++*held;
      });
      clock.advance(1s);
    }
    CHECK(*held == 0);
    CHECK(held.use_count() == 1);
    CHECK(line.sync([] { return true; }));
  }
}

TEST_CASE("a task that has begun and can go on finishes at the end" * doctest::skip(one_stack)) {
  bool finished = false;
  {
    scheduler clock{1};
    const dispatch::semaphore gate;
    queue::global().async([&, gate] {
      gate.wait();
      finished = true;
    });
    clock.run_until_idle();
    gate.signal();
  }
  CHECK(finished);
}

TEST_CASE("an exception that escapes a task is rethrown, unless there is a handler") {
  scheduler clock{1};
  std::string log;
  const queue line = queue::serial();
  line.async([] { throw std::range_error("first"); });
  line.async([] { throw std::range_error("second"); });
  line.async(note(log, 'a'));
  CHECK_THROWS_WITH_AS(clock.run_until_idle(), "first", std::range_error);
  CHECK(log == "a");

  dispatch::set_exception_handler([&](std::exception_ptr, std::string_view) { log += 'h'; });
  line.async([] { throw 1; });
  clock.run_until_idle();
  dispatch::set_exception_handler(nullptr);
  CHECK(log == "ah");
}

void ignore_an_exception() {
  const scheduler clock{1};
  const queue line = queue::serial("careless");
  line.async([] { throw std::range_error("lost"); });
  line.sync([] {});
}

TEST_CASE("an exception that nobody collects terminates, as it would without a scheduler") {
  CHECK_ABORTS_WITH("\"careless\": lost", ignore_an_exception());
}

TEST_CASE("misuse is refused") {
  CHECK_THROWS_AS(queue::serial().sync([] { const scheduler inner{1}; }), arc::usage_error);
  scheduler clock{1};
  CHECK_THROWS_AS(scheduler{2}, arc::usage_error);
  std::thread([&] {
    CHECK_THROWS_AS(scheduler{2}, arc::usage_error);
    CHECK_THROWS_AS(clock.run_until_idle(), arc::usage_error);
    CHECK_THROWS_AS(clock.advance(1s), arc::usage_error);
  }).join();
  queue::global().async([&] { clock.run_until_idle(); });
  CHECK_THROWS_WITH_AS(clock.run_until_idle(), doctest::Contains("inside a task"),
                       arc::usage_error);
}

TEST_CASE("what another thread submits runs on the scheduler's thread") {
  scheduler clock{1};
  clock.set_thread_grace(1min);
  const auto here = std::this_thread::get_id();
  const dispatch::semaphore done;
  std::thread other([&] {
    for (int round = 0; round < 20; ++round) {
      CHECK(thread_of(round % 2 == 0 ? queue::global() : queue::main()) == here);
    }
    done.signal();
  });
  done.wait();
  other.join();
}

TEST_CASE("another thread can keep submitting while schedulers come and go") {
  const auto held = std::make_shared<int>(0);
  const dispatch::group all;
  const queue line = queue::serial();
  std::atomic<bool> done{false};
  std::thread other([&] {
    for (int task = 0; task < 2000; ++task)
      all.async(task % 2 == 0 ? line : queue::global(), [held] {});
    done = true;
  });
  while (!done) scheduler{1}.run_until_idle();
  other.join();
  all.wait();
  CHECK(held.use_count() == 1);
}

TEST_CASE("the scheduler's thread is the main thread while it lives") {
  std::thread([] {
    const scheduler clock{1};
    CHECK(queue::main().is_current());
    CHECK(thread_of(queue::main()) == std::this_thread::get_id());
  }).join();
  CHECK(queue::main().is_current());
}

}  // namespace lifetime_test
}  // namespace
