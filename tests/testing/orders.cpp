// Which orders the seeds reach: all that the queues allow, and no others.
#include "testing/probes.hpp"

#include <algorithm>
#include <vector>

namespace {
namespace orders_test {

using namespace probes;

TEST_CASE("serial queues interleave task by task") {
  CHECK(orders_of([](std::string& log) {
          const queue first = queue::serial();
          const queue second = queue::serial();
          first.async(note(log, 'a'));
          first.async(note(log, 'b'));
          second.async(note(log, 'x'));
          second.async(note(log, 'y'));
        }) == orders{"abxy", "axby", "axyb", "xaby", "xayb", "xyab"});
}

TEST_CASE("a concurrent queue runs its tasks in any order between barriers") {
  CHECK(orders_of([](std::string& log) {
          const queue shared = queue::concurrent();
          shared.async(note(log, 'a'));
          shared.async(note(log, 'b'));
          shared.barrier_async(note(log, '|'));
          shared.async(note(log, 'x'));
          shared.async(note(log, 'y'));
        }) == orders{"ab|xy", "ab|yx", "ba|xy", "ba|yx"});
}

TEST_CASE("global queues run their tasks in any order, whatever the priority") {
  CHECK(orders_of([](std::string& log) {
          queue::global(dispatch::priority::high).async(note(log, 'a'));
          queue::global(dispatch::priority::high).async(note(log, 'b'));
          queue::global(dispatch::priority::background).async(note(log, 'c'));
        }).size() == 6);
}

TEST_CASE("a concurrent queue under a serial one keeps its order") {
  CHECK(orders_of([](std::string& log) {
          const queue shared = queue::concurrent("", queue::serial());
          for (const char letter : {'a', 'b', 'c'}) shared.async(note(log, letter));
        }) == orders{"abc"});
}

TEST_CASE("queues that share a serial target take turns of any length") {
  CHECK(orders_of([](std::string& log) {
          const queue target = queue::serial();
          const queue first = queue::serial("", target);
          const queue second = queue::serial("", target);
          first.async(note(log, 'a'));
          first.async(note(log, 'b'));
          second.async(note(log, 'x'));
          second.async(note(log, 'y'));
        }) == orders{"abxy", "axby", "axyb"});
}

TEST_CASE("the main queue interleaves with others" * doctest::skip(one_stack)) {
  const auto submit = [](std::string& log) {
    queue::main().async(note(log, 'a'));
    queue::main().async(note(log, 'b'));
    queue::global().async(note(log, 'x'));
  };
  const orders all{"abx", "axb", "xab"};
  CHECK(orders_of(submit) == all);
  CHECK(orders_of([&](std::string& log) {
          submit(log);
          CHECK(dispatch::drain_main() == 2);
        }) == all);
  CHECK(orders_of([&](std::string& log) {
          submit(log);
          queue::main().async(dispatch::stop_main);
          dispatch::run_main();
        }) == all);
}

TEST_CASE("a sync can be overtaken, but not by the main queue" * doctest::skip(one_stack)) {
  const auto sync_against = [](const queue& other) {
    return orders_of([&](std::string& log) {
      other.async(note(log, 'x'));
      queue::serial().sync(note(log, 's'));
    });
  };
  CHECK(sync_against(queue::global()) == orders{"sx", "xs"});
  CHECK(sync_against(queue::main()) == orders{"sx"});
}

TEST_CASE("a task can be overtaken after a sync, and at a semaphore" * doctest::skip(one_stack)) {
  const auto race = [](auto steps) {
    return orders_of([&](std::string& log) {
      queue::global().async([&log, steps] { steps(log); });
      queue::global().async(note(log, 'x'));
    });
  };
  const orders all{"abx", "axb", "xab"};
  CHECK(race([](std::string& log) {
          queue::serial().sync(note(log, 'a'));
          log += 'b';
        }) == all);
  CHECK(race([](std::string& log) {
          log += 'a';
          dispatch::semaphore(1).wait();
          log += 'b';
        }) == all);
}

TEST_CASE("with overtaking off, a sync on an idle queue runs nothing else") {
  for_each_seed([](scheduler& clock) {
    std::string log;
    clock.set_overtaking(false);
    queue::global().async(note(log, 'x'));
    queue::serial().sync(note(log, 's'));
    clock.run_until_idle();
    CHECK(log == "sx");
  });
}

TEST_CASE("apply takes its indices in any order, except on a serial queue") {
  const auto apply_on = [](const queue& target) {
    return orders_of([&](std::string& log) {
      target.apply(3, [&](std::size_t index) { log += "012"[index]; });
    });
  };
  CHECK(apply_on(queue::global()).size() == 6);
  CHECK(apply_on(queue::concurrent()).size() == 6);
  CHECK(apply_on(queue::serial()) == orders{"012"});
}

TEST_CASE("helpers of apply that earlier schedulers dropped do not change an order") {
  const auto scenario = [](std::string& log) {
    queue::global().apply(8, [&](std::size_t index) { log += std::to_string(index); });
    for (const char letter : {'a', 'b', 'c', 'd'}) queue::global().async(note(log, letter));
  };
  const std::string before = log_of(5, scenario);
  for_each_seed(
      [](scheduler& clock) {
        clock.set_overtaking(false);
        queue::global().apply(8, [](std::size_t) {});
      },
      100);
  CHECK(log_of(5, scenario) == before);
}

TEST_CASE("a large apply visits each index once") {
  const scheduler clock{3};
  std::vector<char> visits(70'000);
  queue::global().apply(visits.size(), [&](std::size_t index) { ++visits[index]; });
  CHECK(std::count(visits.begin(), visits.end(), 1) == 70'000);
}

TEST_CASE("some seed lets one queue get far ahead of another") {
  const orders seen = orders_of(
      [](std::string& log) {
        const queue busy = queue::serial();
        for (int task = 0; task < 30; ++task) busy.async(note(log, 'a'));
        queue::serial().async(note(log, 'x'));
      },
      100);
  CHECK(seen.count(std::string(30, 'a') + 'x') == 1);
}

TEST_CASE("a suspended queue starts nothing") {
  for_each_seed([](scheduler& clock) {
    std::string log;
    const queue held = queue::serial("", queue::concurrent());
    held.async([&] { held.suspend(); });
    held.async(note(log, 'a'));
    clock.run_until_idle();
    CHECK(log.empty());
    held.resume();
    clock.run_until_idle();
    CHECK(log == "a");
  });
}

void mixed_work(std::string& log) {
  const queue line = queue::serial();
  const queue shared = queue::concurrent();
  for (const char letter : {'a', 'b', 'c'}) line.async(note(log, letter));
  for (const char letter : {'k', 'l', 'm'}) shared.async(note(log, letter));
  for (const char letter : {'x', 'y', 'z'}) queue::global().async(note(log, letter));
  queue::main().async(note(log, '!'));
}

TEST_CASE("a seed gives the same order on every platform") {
  CHECK(log_of(1, mixed_work) == "myl!kxzabc");
  CHECK(log_of(2, mixed_work) == "abmclkyxz!");
}

// Tasks that sync, wait and spawn, on a graph of queues.
struct tangle {
  explicit tangle(std::string& trace) : log(trace) {}

  void spawn(unsigned key, int depth) {
    const queue& target = queues[key % queues.size()];
    all.async(target, [this, key, depth, target] {
      CHECK(target.is_current());
      log += std::to_string(key) + ' ';
      if (key % 2 == 0) hold_store(key);
      if (key % 5 == 0) queue::global().apply(2, [&](std::size_t) { hold_store(key + 1); });
      if (depth == 0) return;
      spawn(key * 7 + 1, depth - 1);
      spawn(key * 3 + 2, depth - 1);
    });
  }

  void hold_store(unsigned key) {
    slots.wait();
    store.sync([&] {
      CHECK(++inside == 1);
      dispatch::semaphore().wait_for(key % 3 * 1ms);
      log += 's';
      --inside;
    });
    slots.signal();
  }

  std::string& log;
  const queue line = queue::serial();
  const queue shared = queue::concurrent();
  const queue store = queue::serial("", queue::concurrent());
  const std::vector<queue> queues{
      line,          shared,          queue::serial("", line),         queue::serial("", shared),
      queue::main(), queue::global(), queue::serial("", queue::main())};
  const dispatch::semaphore slots{2};
  const dispatch::group all;
  int inside = 0;
};

TEST_CASE("a tangle of waits finishes and replays under every seed" * doctest::skip(one_stack)) {
  const auto scenario = [](std::string& log) {
    tangle work{log};
    for (unsigned key = 0; key < 4; ++key) work.spawn(key, 2);
    work.all.wait();
  };
  orders seen;
  blockarc::detail::stack_keeper for_speed;
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    CAPTURE(seed);
    const std::string log = log_of(seed, scenario);
    CHECK(std::count(log.begin(), log.end(), ' ') == 28);
    CHECK(log_of(seed, scenario) == log);
    seen.insert(log);
  }
  CHECK(seen.size() > 10);
}

}  // namespace orders_test
}  // namespace
