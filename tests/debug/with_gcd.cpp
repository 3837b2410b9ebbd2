// libdispatch's names under the scheduler and in leak reports.
#include <blockarc/gcd.hpp>
#include <blockarc/testing.hpp>

#include <chrono>
#include <cstdlib>
#include <optional>
#include <string>

#include "debug/probes.hpp"

namespace {
namespace with_gcd_test {

namespace gcd = blockarc::gcd;
namespace testing = blockarc::testing;
using namespace std::chrono_literals;

constexpr std::int64_t odd_span = 1'000'000'007;
constexpr const char* nothing = "";  // Unlike empty(), a comparison shows what has leaked.

dispatch_queue_t global() { return dispatch_get_global_queue(DISPATCH_QUEUE_PRIORITY_DEFAULT, 0); }

TEST_CASE("every way to make a dispatch_time_t gives an exact virtual time") {
  testing::scheduler clock;
  dispatch_semaphore_t never = dispatch_semaphore_create(0);
  const auto takes = [&](dispatch_time_t when) {
    const auto start = clock.now();
    auto fired = start;
    dispatch_after(when, global(), [&] { fired = clock.now(); });
    CHECK(dispatch_semaphore_wait(never, when) != 0);
    clock.run_until_idle();
    CHECK(fired == clock.now());
    return std::chrono::nanoseconds(fired - start).count();
  };
  CHECK(takes(dispatch_time(DISPATCH_TIME_NOW, odd_span)) == odd_span);
  CHECK(takes(dispatch_time(dispatch_time(DISPATCH_TIME_NOW, odd_span), -7)) == odd_span - 7);
  CHECK(takes(dispatch_walltime(nullptr, odd_span)) == odd_span);
  CHECK(takes(dispatch_time(DISPATCH_WALLTIME_NOW, 5)) == 5);
  CHECK(takes(gcd::to_time(3ns)) == 3);
  CHECK(takes(gcd::to_time(clock.now() + 9ns)) == 9);
  CHECK(takes(dispatch_time(DISPATCH_TIME_NOW, -odd_span)) == 0);
  CHECK(takes(DISPATCH_WALLTIME_NOW) == 0);

  const dispatch_time_t early = dispatch_time(DISPATCH_TIME_NOW, odd_span);
  clock.advance(1s);
  CHECK(takes(early) == 7);
  dispatch_release(never);
}

TEST_CASE("a C timer ticks on the virtual clock, and leaves nothing behind") {
  const debug::leak_scope scope;
  testing::scheduler clock;
  std::uintptr_t ticks = 0;
  dispatch_source_t timer = dispatch_source_create(DISPATCH_SOURCE_TYPE_TIMER, 0, 0, global());
  dispatch_source_set_timer(timer, DISPATCH_TIME_NOW, 60 * NSEC_PER_SEC, NSEC_PER_SEC);
  CHECK(leaks_in(scope) == "1 dispatch::timer_source|");
  dispatch_source_set_event_handler(timer, [&] { ticks += dispatch_source_get_data(timer); });
  dispatch_resume(timer);
  clock.advance(1h - 1ns);
  CHECK(ticks == 60);
  clock.advance(1ns);
  CHECK(ticks == 61);
  CHECK(cycles().empty());
  dispatch_release(timer);
  clock.run_until_idle();
  CHECK(leaks_in(scope) == nothing);
}

TEST_CASE("a deadlock in a C call fails its seed") {
  dispatch_queue_t queue = dispatch_queue_create("stuck", DISPATCH_QUEUE_SERIAL);
  dispatch_semaphore_t never = dispatch_semaphore_create(0);
  dispatch_group_t group = dispatch_group_create();
  dispatch_once_t once = 0;
  const auto wait = [=] { dispatch_semaphore_wait(never, DISPATCH_TIME_FOREVER); };
  const auto deadlocks = [](const arc::Block<void()>& test) {
    return testing::explore(3, test).reason.starts_with("deadlock");
  };
  dispatch_group_enter(group);
  CHECK(deadlocks(wait));
  CHECK(deadlocks([=] { dispatch_async(queue, wait); }));
  CHECK(deadlocks([=] { dispatch_apply(2, queue, [=](size_t) { wait(); }); }));
  CHECK(deadlocks([=] { dispatch_group_wait(group, DISPATCH_TIME_FOREVER); }));
  CHECK(deadlocks([=] { dispatch_async(queue, [=] { dispatch_sync(queue, [] {}); }); }));
  CHECK(deadlocks([&] { dispatch_once(&once, wait); }));
  CHECK(deadlocks([] { dispatch_main(); }));
  CHECK(once == 0);
  dispatch_group_leave(group);
  dispatch_release(group);
  dispatch_release(never);
  dispatch_release(queue);
}

TEST_CASE("a trace and a stuck group name the lines of C calls") {
  dispatch_group_t group = dispatch_group_create();
  std::string at;
  const auto here = [](int line = __builtin_LINE()) {
    return "with_gcd.cpp:" + std::to_string(line);
  };
  const auto result = testing::explore(1, [&](testing::scheduler& clock) {
    at = here(), dispatch_async(global(), [group] { dispatch_group_enter(group); });
    clock.run_until_idle();
    dispatch_group_wait(group, DISPATCH_TIME_FOREVER);
  });
  CHECK(result.trace.find("submitted at " + at) != std::string::npos);
  CHECK(result.reason.ends_with("count of 1, and was entered by the task from " + at));
  dispatch_group_leave(group);
  dispatch_release(group);
}

TEST_CASE("a scheduler unwinds a task that is left in a C wait" *
          doctest::skip(!testing::scheduler::has_separate_stacks)) {
  const debug::leak_scope scope;
  dispatch_semaphore_t never = dispatch_semaphore_create(0);
  {
    testing::scheduler clock;
    dispatch_async(global(), [never, held = arc::make<Node>()] {
      dispatch_semaphore_wait(never, DISPATCH_TIME_FOREVER);
    });
    clock.run_until_idle();
  }
  dispatch_release(never);
  CHECK(leaks_in(scope) == nothing);
}

TEST_CASE("what the C names keep for themselves is no leak") {
  testing::scheduler clock;
  const debug::leak_scope scope;
  dispatch_queue_t queue = dispatch_queue_create("kept", DISPATCH_QUEUE_CONCURRENT);
  dispatch_once_t once = 0;
  dispatch_once(&once, [&] { CHECK(leaks_in(scope) == nothing); });
  dispatch_queue_set_specific(queue, &once, &once, nullptr);
  dispatch_async(dispatch_get_main_queue(), [] {});
  dispatch_apply(0, global(), [](size_t) { FAIL("there is no index"); });
  dispatch_release(dispatch_data_empty);
  dispatch_release(dispatch_data_create(std::malloc(1), 1, queue, DISPATCH_DATA_DESTRUCTOR_FREE));
  {
    dispatch_block_t block = dispatch_block_create(0, [queue] { dispatch_assert_queue(queue); });
    dispatch_async(queue, block);
    Block_release(block);
  }
  dispatch_release(queue);
  clock.run_until_idle();
  CHECK(leaks_in(scope) == nothing);
}

TEST_CASE("a missing dispatch_release is a leak") {
  const debug::leak_scope scope;
  dispatch_group_t group = dispatch_group_create();
  dispatch_semaphore_t semaphore = dispatch_semaphore_create(0);
  dispatch_data_t data = dispatch_data_create("a", 1, nullptr, DISPATCH_DATA_DESTRUCTOR_DEFAULT);
  CHECK(leaks_in(scope) == "1 dispatch::group|1 dispatch::semaphore|1 io::data|");
  CHECK(cycles().empty());
  dispatch_release(group);
  dispatch_release(semaphore);
  dispatch_release(data);
  CHECK(leaks_in(scope) == nothing);
}

TEST_CASE("a cycle through the handler of a C source is found") {
  struct Poller : arc::object {
    std::optional<arc::dispatch::source> source;
  };
  testing::scheduler clock;
  const auto poller = arc::make<Poller>();
  dispatch_source_t timer = dispatch_source_create(DISPATCH_SOURCE_TYPE_TIMER, 0, 0, global());
  poller->source = gcd::to_handle(timer);
  const std::string handler = (dispatch_source_set_event_handler(timer, [poller] {}), block_here());
  dispatch_release(timer);
  CHECK(cycles() == "Poller -> dispatch::timer_source -> " + handler + " -> Poller|");
  poller->source.reset();
  clock.run_until_idle();
}

#if BLOCKARC_DETAIL_POSIX
TEST_CASE("a C channel is listed until it is released") {
  testing::scheduler clock;
  clock.set_thread_grace(1min);
  int ends[2];
  REQUIRE(::pipe(ends) == 0);
  REQUIRE(::write(ends[1], "abc", 3) == 3);
  const debug::leak_scope scope;
  bool cleaned = false;
  size_t got = 0;
  dispatch_io_t channel = dispatch_io_create(DISPATCH_IO_STREAM, ends[0], global(), nullptr);
  CHECK(leaks_in(scope) == "1 dispatch_io_t|");
  dispatch_release(channel);
  CHECK(leaks_in(scope) == nothing);

  channel = dispatch_io_create(DISPATCH_IO_STREAM, ends[0], global(), [&](int) { cleaned = true; });
  dispatch_io_read(channel, 0, 3, global(), [&](bool, dispatch_data_t data, int) {
    got += dispatch_data_get_size(data);
    CHECK(cycles().empty());
  });
  dispatch_release(channel);
  clock.run_until([&] { return cleaned; });
  clock.run_until_idle();
  CHECK(got == 3);
  CHECK(leaks_in(scope) == nothing);
  ::close(ends[0]);
  ::close(ends[1]);
}
#endif

}  // namespace with_gcd_test
}  // namespace
