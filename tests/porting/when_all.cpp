// dispatch::when_all.
#include "porting/probes.hpp"

namespace {
namespace when_all_test {

using namespace probes;

task<> note(std::string& log, char letter) {
  log += letter;
  co_await queue::main().after(1s);
  log += '.';
}

task<int&> same(int& variable) { co_return variable; }

TEST_CASE("when_all starts its tasks in order, lets them overlap, and gives a tuple") {
  scheduler clock;
  const auto start = clock.now();
  std::string log;
  int variable = 0;
  auto all = dispatch::when_all(value_after(3s, 1), note(log, 'a'), same(variable), note(log, 'b'));
  CHECK(log.empty());
  const std::tuple<int, std::monostate, int&, std::monostate> results = all.get();
  CHECK((std::get<0>(results) == 1 && &std::get<2>(results) == &variable));
  CHECK(log == "ab..");
  CHECK(clock.now() - start == 3s);
  CHECK(dispatch::when_all().get() == std::tuple<>());
}

TEST_CASE("the tasks of an inner when_all start before the next task of the outer one") {
  scheduler clock;
  std::string log;
  dispatch::when_all(note(log, 'a'), dispatch::when_all(note(log, 'b'), note(log, 'c')),
                     dispatch::when_all(), note(log, 'd'))
      .get();
  CHECK(log == "abcd....");
}

TEST_CASE("when_all of a vector keeps the order of its tasks, whichever thread ends last") {
  const queue queues[] = {queue::serial(), queue::global(), queue::concurrent()};
  for (int size = 0; size < 60; ++size) {
    std::vector<task<int>> tasks;
    std::vector<int> expected;
    for (int i = 0; i < size; ++i) {
      tasks.push_back(i % 4 == 3 ? value(i) : value_on(queues[i % 4], i));
      expected.push_back(i);
    }
    CHECK(dispatch::when_all(std::move(tasks)).get() == expected);
  }
}

task<> discard(task<int> job) { co_await job; }

TEST_CASE("when_all waits for all, and then rethrows the first exception in order") {
  scheduler clock;
  const auto start = clock.now();
  CHECK(refusal<std::runtime_error>([] {
          dispatch::when_all(failure_after(2s, "first"), failure_after(1s, "second"),
                             value_after(5s, 0))
              .get();
        }) == "first");
  CHECK(clock.now() - start == 5s);

  std::vector<task<>> tasks;
  tasks.push_back(discard(value_after(5s, 0)));
  tasks.push_back(discard(failure_after(2s, "first")));
  tasks.push_back(discard(failure_after(1s, "second")));
  CHECK(refusal<std::runtime_error>([&] { dispatch::when_all(std::move(tasks)).get(); }) ==
        "first");
  CHECK(clock.now() - start == 10s);
}

task<int> sum_from(queue home, queue away) {
  const auto [a, b] = co_await dispatch::when_all(value_on(away, 1), value_on(home, 2));
  co_return home.is_current() ? a + b : -1;
}

TEST_CASE("after when_all, a coroutine is back on its queue") {
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    scheduler clock{seed};
    std::string log;
    report(sum_from(queue::main(), queue::serial()), queue::main(), log);
    clock.run_until_idle();
    CHECK(log == "3;");
  }
}

TEST_CASE("when_all refuses an empty task before it starts any") {
  std::string log;
  std::vector<task<>> tasks;
  tasks.push_back(note(log, 'a'));
  tasks.emplace_back();
  CHECK(mentions(refusal([&] { dispatch::when_all(std::move(tasks)).get(); }), "task is empty"));
  CHECK(log.empty());
}

}  // namespace when_all_test
}  // namespace
