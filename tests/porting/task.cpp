// dispatch::task: laziness, results, the way back, stack use and get().
#include "porting/probes.hpp"

namespace {
namespace task_test {

using namespace probes;

task<> count(int& runs, std::shared_ptr<void> /*held*/) {
  ++runs;
  co_return;
}

TEST_CASE("a task starts when it is got, once, and frees its arguments if it never is") {
  int runs = 0;
  const auto held = std::make_shared<int>();
  task<> job = count(runs, held);
  CHECK((runs == 0 && held.use_count() == 2));
  job = count(runs, held);
  CHECK((runs == 0 && held.use_count() == 2));
  job.get();
  CHECK((runs == 1 && held.use_count() == 1));
  CHECK(mentions(refusal([&] { job.get(); }), "task is empty"));

  std::string log;
  report(task<int>(), queue::main(), log);
  CHECK(mentions(log, "task is empty"));
}

task<int&> same(int& variable) { co_return variable; }
task<std::unique_ptr<int>> owned(int n) { co_return std::make_unique<int>(co_await value(n)); }
task<std::pair<int, std::string>> braced() { co_return {1, "one"}; }

template <class T, class From>
concept can_return = requires(typename task<T>::promise_type& promise) {
  promise.return_value(std::declval<From>());
};

static_assert(can_return<const int&, int&> && !can_return<const int&, int> &&
              !can_return<const int&, long&>);
static_assert(std::is_nothrow_move_constructible_v<task<int>> && !std::copyable<task<int>>);

TEST_CASE("a task gives a reference, a move-only value or an exception") {
  int variable = 0;
  CHECK(&same(variable).get() == &variable);
  CHECK(*owned(3).get() == 3);
  CHECK(braced().get().second == "one");
  CHECK(refusal<std::runtime_error>([] { failure_after(0s, "lost").get(); }) == "lost");
}

task<int> two_hops(queue first, queue second) {
  co_await first;
  const int result = co_await value_on(second, 7);
  co_return first.is_current() && !second.is_current() ? result : -1;
}

TEST_CASE("after a task, a coroutine is back on its queue") {
  for (std::uint64_t seed = 0; seed < 5; ++seed) {
    scheduler clock{seed};
    const queue home = queue::serial();
    std::string log;
    home.sync([&] { report(two_hops(queue::concurrent(), queue::serial()), home, log); });
    clock.run_until_idle();
    home.async([&] { report(failure_after(1s, "late"), home, log); });
    clock.advance(1s);
    report(value_on(home, 8), queue::main(), log);  // The main thread, in no task.
    clock.run_until_idle();
    CHECK(log == "7;late;8;");
  }
}

dispatch::detached from_no_queue(queue away, event& done) {
  co_await value_on(away, 0);
  CHECK((queue::global().is_current() && !away.is_current()));
  done.set();
}

TEST_CASE("a coroutine that was on no queue does not stay on that of the task") {
  event done;
  on_new_thread([&] { from_no_queue(queue::serial(), done); });
  done.wait();
}

dispatch::detached await_group(dispatch::group g, bool& on_main) {
  co_await g;
  on_main = queue::main().is_current();
}

TEST_CASE("co_await on a group comes back to the main thread from outside any task") {
  scheduler clock;
  bool on_main = false;
  await_group({}, on_main);
  clock.run_until_idle();
  CHECK(on_main);
}

task<int> sum_of_ones(int count, stack_gauge& stack) {
  int total = 0;
  for (int i = 0; i < count; ++i) {
    total += co_await value(1);
    if (i % 1000 == 0) stack.mark();
  }
  co_return total;
}

task<int> depth_of(int levels, stack_gauge& stack) {
  stack.mark();
  if (levels == 0) co_return co_await value_on(queue::global(), 0);
  const int below = co_await depth_of(levels - 1, stack);
  stack.mark();
  co_return below + 1;
}

task<int> depth_through_all(int levels, stack_gauge& stack) {
  stack.mark();
  if (levels == 0) co_return co_await value_on(queue::global(), 0);
  const auto [before, below, after] =
      co_await dispatch::when_all(value(1), depth_through_all(levels - 1, stack), value(2));
  stack.mark();
  co_return below + after - before;
}

/// Each level is the result of when_all itself, with no coroutine of the program in between.
task<> nested_vectors(int levels, stack_gauge& stack) {
  int runs = 0;
  task<> all = count(runs, nullptr);
  for (int i = 0; i < levels; ++i) {
    std::vector<task<>> both;
    both.push_back(std::move(all));
    both.push_back(count(runs, on_destruction([&stack] { stack.mark(); })));
    all = dispatch::when_all(std::move(both));
  }
  co_await all;
  CHECK(runs == levels + 1);
}

void answer_at_once(const arc::Block<void(int)>& done) { done(1); }

dispatch::detached await_each_kind(int rounds, stack_gauge& stack, int& total) {
  for (int i = 0; i < rounds; ++i) {
    total += co_await value(1);
    total += co_await value_on(queue::main(), 1);
    total += co_await dispatch::completion<int>(answer_at_once);
    total += std::get<0>(co_await dispatch::when_all(value(1)));
    stack.mark();
  }
}

TEST_CASE("neither a loop of awaits nor a chain of them uses up the stack") {
  stack_gauge stack;
  SUBCASE("a loop") { CHECK(sum_of_ones(1'000'000, stack).get() == 1'000'000); }
  SUBCASE("a chain") { CHECK(depth_of(20'000, stack).get() == 20'000); }
  SUBCASE("a chain through when_all") { CHECK(depth_through_all(5000, stack).get() == 5000); }
  SUBCASE("nested vectors, which are freed too") { nested_vectors(2000, stack).get(); }
  SUBCASE("every kind of await") {
    int total = 0;
    await_each_kind(2000, stack, total);
    while (dispatch::drain_main() != 0) {
    }
    CHECK(total == 8000);
  }
  CHECK(stack.spread() < 32'000);
}

TEST_CASE("get() finishes on the main thread and on a serial queue, which it blocks") {
  const queue away = queue::serial();
  const auto nested = [](queue q) -> task<int> { co_return co_await value_on(q, 5); };
  CHECK(nested(away).get() == 5);
  CHECK(queue::serial().submit([&] { return nested(away).get(); }).get() == 5);
}

TEST_CASE("a task that moves to a queue which its get() blocks is a deadlock_error") {
  const queue held = queue::serial("held");
  CHECK(mentions(deadlock([&] { held.sync([&] { two_hops(queue::global(), held).get(); }); }),
                 "\"held\""));
  CHECK(mentions(deadlock([] { value_on(queue::main(), 1).get(); }), "\"main\""));
  const queue shared = queue::concurrent();
  CHECK(shared.sync([&] { return value_on(shared, 2).get(); }) == 2);
}

TEST_CASE("so is one that moves to a queue which needs the blocked one") {
  const auto refusal = [](const queue& blocked, const queue& wanted) {
    return deadlock([&] { blocked.sync([&] { value_on(wanted, 1).get(); }); });
  };
  const queue base = queue::serial("base");
  const queue above = queue::concurrent("above", queue::serial("between", base));
  CHECK(mentions(refusal(base, above), "\"base\""));
  CHECK(mentions(refusal(queue::serial("sibling", base), above), "\"base\""));
  CHECK(mentions(refusal(queue::global(), queue::serial("ui", queue::main())), "\"main\""));
  const queue narrow = queue::limited("narrow", 1);
  CHECK(mentions(refusal(narrow, narrow), "\"narrow\""));

  const queue wide = queue::limited("wide", 2);
  const queue first = queue::serial("first", wide);
  CHECK(first.sync([&] { return value_on(queue::serial("second", wide), 2).get(); }) == 2);
}

TEST_CASE("get() is one of the library's waits, for which the pool adds a worker") {
  with_pool({.width = 1}, [] {
    const auto blocked = [] { return value_on(queue::global(), 4).get(); };
    CHECK(queue::global().submit(blocked).get() == 4);
  });
}

task<int> after_group(dispatch::group g, std::shared_ptr<void> /*held*/) {
  co_await g;
  co_return 1;
}

task<int> every_way_back(queue away) {
  const dispatch::group empty;
  co_await empty;
  co_await away.after(1ms);
#ifdef __cpp_lib_jthread
  co_await queue::global().after(1ms, std::stop_token());
#endif
  const auto [a, b] = co_await dispatch::when_all(value_on(away, 1), value_on(queue::global(), 2));
  co_return a + b + co_await value_on(away, 4);
}

TEST_CASE("a get() that no thread can serve resumes its own coroutines, and nothing else") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    std::atomic<bool> stranger_ran{false};
    const auto blocked = [&] {
      queue::global().async([&] { stranger_ran = true; });
      return every_way_back(queue::serial()).get() == 7 && !stranger_ran;
    };
    CHECK(queue::global().submit(blocked).get());
    queue::global().submit(nothing).get();
  });
}

TEST_CASE("a get() that fills a limited queue lends its place to its coroutine") {
  const queue pair = queue::limited("pair", 2);
  CHECK(pair.sync([&] {
    const dispatch::semaphore entered;
    const dispatch::semaphore finished;
    pair.async([=] { entered.signal(), finished.wait(); });
    entered.wait();
    const int result = value_on(pair, 3).get();
    finished.signal();
    return result == 3;
  }));
}

TEST_CASE("under a scheduler get() moves the clock, or finds that it never could finish") {
  scheduler clock;
  const auto start = clock.now();
  CHECK(value_after(3600s, 6).get() == 6);
  CHECK(clock.now() - start == 1h);

  const dispatch::group g;
  const auto held = std::make_shared<int>();
  g.enter();
  CHECK(mentions(deadlock([&] { after_group(g, held).get(); }), "can never finish"));
  CHECK(held.use_count() == 2);
  g.leave();
  clock.run_until_idle();
  CHECK(held.use_count() == 1);
}

task<int> sum_of_three(std::shared_ptr<void> held) {
  const auto [a, b, c] =
      co_await dispatch::when_all(value_after(1s, 1, held), value_after(2s, 2, held), value(3));
  co_return a + b + c;
}

TEST_CASE("the end of a scheduler frees a detached coroutine with all that it awaits") {
  const auto held = std::make_shared<int>();
  std::string log;
  for (const auto elapsed : {0s, 1s}) {
    scheduler clock;
    report(sum_of_three(held), queue::main(), log);
    clock.advance(elapsed);
    CHECK(held.use_count() == 4);
  }
  CHECK((held.use_count() == 1 && log.empty()));
}

/// A coroutine type of some other library.
struct foreign {
  struct promise_type {
    foreign get_return_object() {
      return {std::coroutine_handle<promise_type>::from_promise(*this)};
    }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_always final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };

  std::coroutine_handle<> frame;
};

foreign add_up(int& total, std::shared_ptr<void> held) {
  total += co_await value(1);
  total += co_await value_after(1s, 2);
  total += queue::main().is_current() ? 4 : 0;
  total += co_await value_after(1s, 8, held);
}

TEST_CASE("another library's coroutine can await a task, and stays its owner's to destroy") {
  const auto held = std::make_shared<int>();
  int total = 0;
  foreign running;
  {
    scheduler clock;
    running = add_up(total, held);
    clock.advance(1s);
  }
  CHECK((total == 7 && held.use_count() > 1));
  running.frame.destroy();
  CHECK(held.use_count() == 1);
}

task<int> mixture(queue away, std::shared_ptr<void> held) {
  std::vector<task<int>> parts;
  parts.push_back(value_on(away, 1));
  parts.push_back(value_after(0s, 2, held));
  parts.push_back(dispatch::completion<int>(answer_at_once));
  const std::vector<int> results = co_await dispatch::when_all(std::move(parts));
  co_return results[0] + results[1] + results[2];
}

TEST_CASE("a failed allocation is the task's exception, and leaves no frame behind") {
  const queue away = queue::serial();
  const auto held = std::make_shared<int>();
  CHECK(mixture(away, held).get() == 4);
  with_each_allocation_failing([&](const auto& fails) {
    int result = 0;
    const bool threw = fails([&] { result = mixture(away, held).get(); });
    CHECK(result == (threw ? 0 : 4));
    CHECK(held.use_count() == 1);
  });
}

TEST_CASE("the way back from a task allocates nothing") {
  const queue home = queue::serial();
  std::string log;
  home.sync([&] { report(value_on(queue::main(), 1), home, log); });
  home.suspend();
  {
    const support::fail_allocation failure{0};
    dispatch::drain_main();
    CHECK_FALSE(failure.fired());
  }
  home.resume();
  CHECK(home.sync([&] { return log; }) == "1;");
}

}  // namespace task_test
}  // namespace
