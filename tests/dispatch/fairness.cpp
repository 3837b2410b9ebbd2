// One kind of work does not keep another waiting. How long it takes is left to the benchmarks.
#include "dispatch/probes.hpp"

#include <algorithm>
#include <deque>

namespace {
namespace fairness_test {

using namespace probes;

using dispatch::priority;

/// Keeps its worker without ever blocking.
void spin_until(const std::atomic<bool>& flag) {
  while (!flag) std::this_thread::yield();
}

/// Tasks that each submit the next to `q` as a task of `g`, until `stop` is set.
struct stream {
  void submit() {
    g.async(q, [this] {
      ++rounds;
      if (!stop) submit();
    });
  }

  dispatch::group g;
  queue q;
  const std::atomic<bool>& stop;
  std::atomic<int> rounds{0};
};

TEST_CASE("a serial queue goes ahead of a backlog of global tasks") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    const dispatch::group g;
    int done = 0;
    int done_before = -1;
    as_task(queue::global(), [&] {
      for (int i = 0; i < 1000; ++i) g.async(queue::global(), [&] { ++done; });
      g.async(queue::serial(), [&] { done_before = done; });
    });
    g.wait();
    CHECK(done_before == 0);
  });
}

TEST_CASE("each priority gets a thread although lower ones fill the width") {
  with_pool({.width = 1}, [] {
    std::atomic<bool> stop{false};
    const dispatch::group g;
    for (const priority level :
         {priority::background, priority::low, priority::normal, priority::high}) {
      const auto started = std::make_shared<std::atomic<bool>>(false);
      g.async(queue::global(level), [&, started] { *started = true, spin_until(stop); });
      spin_until(*started);
    }
    stop = true;
    CHECK(g.wait_for(30s));
  });
}

TEST_CASE("a lower priority is not starved by a stream above it, beside a long task of its own") {
  with_pool({.width = 2}, [] {
    const busy_workers busy{1};
    std::atomic<bool> ran{false};
    const dispatch::group g;
    stream urgent{g, queue::global(priority::high), ran};
    for (int i = 0; i < 8; ++i) urgent.submit();
    eventually([&] { return urgent.rounds > 1000; });
    g.async(queue::global(), [&] { ran = true; });
    CHECK(g.wait_for(30s));
  });
}

TEST_CASE("several serial queues each get a thread behind long tasks") {
  with_pool({.width = 1}, [] {
    const busy_workers busy{1};
    std::atomic<int> started{0};
    const dispatch::group g;
    for (int i = 0; i < 3; ++i) {
      g.async(queue::serial(), [&] {
        for (++started; started != 3;) std::this_thread::yield();
      });
    }
    CHECK(g.wait_for(30s));
  });
}

TEST_CASE("what a task submits runs although it computes on, and the other worker is never free") {
  with_pool({.width = 2, .max_threads = 2}, [] {
    for (const queue& endless : {queue::global(), queue::serial()}) {
      for (const queue& q : {queue::global(), queue::serial()}) {
        std::atomic<bool> ran{false};
        const dispatch::group g;
        stream other{g, endless, ran};
        other.submit();
        eventually([&] { return other.rounds != 0; });
        g.async(queue::global(), [&] {
          g.async(q, [&] { ran = true; });
          spin_until(ran);
        });
        CHECK(g.wait_for(30s));
      }
    }
  });
}

TEST_CASE("what a worker leaves behind when it goes idle is run by one that is never free") {
  with_pool({.width = 1}, [] {
    for (const queue& poster : {queue::serial(), queue::global(priority::high)}) {
      std::atomic<bool> ran{false};
      const dispatch::group g;
      stream other{g, queue::global(), ran};
      g.async(queue::global(), [&] {
        std::atomic<bool> posted{false};
        g.async(poster, [&] { g.async(queue::global(), [&] { ran = true; }), posted = true; });
        spin_until(posted);
        other.submit();
      });
      CHECK(g.wait_for(30s));
    }
  });
}

TEST_CASE("behind long tasks, a serial queue that is never empty does not starve another") {
  with_pool({.width = 1}, [] {
    const busy_workers busy{1};
    std::atomic<bool> ran{false};
    const dispatch::group g;
    stream other{g, queue::serial(), ran};
    other.submit();
    eventually([&] { return other.rounds != 0; });
    g.async(queue::serial(), [&] { ran = true; });
    CHECK(g.wait_for(30s));
  });
}

TEST_CASE("tasks that wait for a later one get their threads although other work keeps finishing") {
  for (const bool by_joins : {false, true}) {
    with_pool({.width = 2}, [by_joins] {
      event together{40};
      std::atomic<bool> met{false};
      const dispatch::group g;
      const action trickle = [&] {
        for (const dispatch::group part; by_joins && !met; part.join()) {
          part.async(queue::global(), action(std::this_thread::yield));
        }
        std::this_thread::sleep_for(200us);
        if (!met) g.async(queue::global(priority::high), std::ref(trickle));
      };
      g.async(queue::global(), std::ref(trickle));
      for (int i = 0; i < 40; ++i) g.async(queue::global(), [&] { together.meet(), met = true; });
      CHECK(g.wait_for(30s));
    });
  }
}

TEST_CASE("tasks that wait for a later one get their threads beside a loop of their own priority") {
  for (const unsigned width : {1U, 2U}) {
    for (const auto pause : {0us, 500us}) {
      with_pool({.width = width}, [pause] {
        event together{20};
        std::atomic<bool> met{false};
        const dispatch::group g;
        const std::function<void(queue)> loop = [&](const queue& q) {
          std::this_thread::sleep_for(pause);
          if (!met) g.async(q, [&loop, q] { loop(q); });
        };
        for (const queue& q : {queue::serial(), queue::concurrent(), queue::global()}) loop(q);
        for (int i = 0; i < 20; ++i) {
          g.async(i % 2 == 0 ? queue::global() : queue::serial(),
                  [&] { together.meet(), met = true; });
        }
        CHECK(g.wait_for(30s));
      });
    }
  }
}

TEST_CASE("tasks that wait for a later one get their threads below a backlog of urgent work") {
  for (const unsigned width : {1U, 2U}) {
    with_pool({.width = width}, [] {
      event together{20};
      std::atomic<bool> met{false};
      const dispatch::group g;
      stream urgent{g, queue::global(), met};
      for (int i = 0; i < 8; ++i) urgent.submit();
      for (int i = 0; i < 20; ++i) {
        g.async(queue::global(priority::background), [&] { together.meet(), met = true; });
      }
      CHECK(g.wait_for(30s));
    });
  }
}

TEST_CASE("one thread's tasks start in order, also once another worker has to take them") {
  with_pool({.width = 1, .max_threads = 2}, [] {
    const auto submit_and_wait = [] {
      std::vector<int> order;
      event done{500};
      for (int i = 0; i < 500; ++i) {
        queue::global().async([&, i] {
          order.push_back(i);
          done.set();
        });
      }
      done.wait();
      CHECK(std::is_sorted(order.begin(), order.end()));
    };
    as_task(queue::global(), [&] {
      std::thread outsider(submit_and_wait);
      outsider.join();
      submit_and_wait();
    });
  });
}

TEST_CASE("queues with long tasks take turns on their target after each task") {
  const queue target = queue::serial();
  const dispatch::group g;
  journal log;
  target.suspend();
  for (const char* name : {"a", "b"}) {
    const queue q = queue::serial(name, target);
    for (int i = 0; i < 3; ++i)
      g.async(q, [&, name] { std::this_thread::sleep_for(1ms), log.add(name); });
  }
  target.resume();
  g.wait();
  CHECK(log.text() == "ababab");
}

TEST_CASE("async does not wait for a thread that has the queue's lock") {
  for (const queue& q : {queue::serial(), queue::concurrent(), queue::main()}) {
    arc::detail::queue_state& state = arc::detail::handle_access::state(q);
    const queue under = queue::serial("", q);
    const dispatch::group g;
    g.async(under, action(nothing));  // The first use of a queue claims its unused targets.
    state.lock_for_fork();
    std::unique_lock targets{arc::detail::this_runtime().graph_lock};
    for (const queue& way : {q, under, queue::serial(), queue::serial("", q)})
      g.async(way, action(nothing));
    targets.unlock();
    state.unlock_after_fork(false);
    while (!g.wait_for(1ms)) dispatch::drain_main();
    CHECK(backlog(under) == 0);
  }
  dispatch::drain_main();
}

using arc::detail::lane_for;
constexpr unsigned tasks = lane_for(1, false);
constexpr unsigned turns = lane_for(1, true);

TEST_CASE("tasks and turns share a worker's time, whichever of them is long") {
  for (const unsigned long_lane : {tasks, turns}) {
    arc::detail::picker chooser;
    std::uint32_t beat = 0;
    std::uint32_t long_beats = 0;
    while (beat < 10'000) {
      const bool is_long = chooser.choose(1U << tasks | 1U << turns, beat) == long_lane;
      beat += is_long ? 20 : 1;
      long_beats += is_long ? 20 : 0;
    }
    CHECK((long_beats > 4500 && long_beats < 5500));
  }
}

TEST_CASE("a turn that has slept for long costs the turns one beat") {
  arc::detail::picker chooser;
  constexpr unsigned both = 1U << tasks | 1U << turns;
  REQUIRE(chooser.choose(both, 0) == turns);
  chooser.forgive(20);
  CHECK(chooser.choose(both, 20) == tasks);
  CHECK(chooser.choose(both, 21) == turns);
}

TEST_CASE("a lower priority gets one task through after 256 passes, or after 8 in 20 beats") {
  for (const auto& [beats_a_task, passes] : {std::pair{0U, 256}, {1U, 21}, {10U, 8}}) {
    arc::detail::picker chooser;
    constexpr unsigned low = lane_for(2, false);
    std::uint32_t beat = 0;
    for (int round = 0; round < 2; ++round) {
      int passed = 0;
      for (; chooser.choose(1U << tasks | 1U << low, beat) != low; beat += beats_a_task) ++passed;
      CHECK(passed == passes);
    }
  }
}

TEST_CASE("only a task that is taken ends a lower priority's neglect") {
  constexpr unsigned low = lane_for(2, false);
  for (const bool finds_room : {false, true}) {
    arc::detail::picker chooser;
    for (int i = 0; i < 256; ++i) REQUIRE(chooser.choose(1U << tasks | 1U << low, 0) == tasks);
    REQUIRE(chooser.choose(1U << low, 0) == low);
    if (finds_room) chooser.note_taken(low);
    CHECK(chooser.choose(1U << tasks | 1U << low, 0) == (finds_room ? tasks : low));
  }
}

TEST_CASE("below an urgent stream, tasks and turns do not starve each other") {
  with_pool({.width = 1}, [] {
    for (const bool turns_are_busy : {false, true}) {
      std::atomic<bool> ran{false};
      const dispatch::group g;
      stream urgent{g, queue::global(priority::high), ran};
      stream rival{g, turns_are_busy ? queue::limited("", 2) : queue::global(), ran};
      for (int i = 0; i < 4; ++i) urgent.submit(), rival.submit();
      eventually([&] { return rival.rounds > 12; });
      g.async(turns_are_busy ? queue::global() : queue::concurrent(), [&] { ran = true; });
      CHECK(g.wait_for(30s));
    }
  });
}

TEST_CASE("a priority that is let through after neglect still keeps to the ceiling") {
  using arc::detail::activity;
  arc::detail::crew team;
  team.set_ceiling(2, 3);
  arc::detail::worker next{arc::detail::ensure_runtime().workers};
  for (int busy = 1; busy <= 4; ++busy) {
    next.state = duty_of(activity::idle);  // It stands for another worker each time.
    team.move(next, duty_of(activity::running, 2));
    CHECK(team.has_room_among_equals(2, 1) == (busy <= 3));
    team.move(next, duty_of(activity::blocked, 2));
  }
}

TEST_CASE("a task is not starved by a stream of its own priority, below an urgent one") {
  with_pool({.width = 1}, [] {
    for (const queue& above : {queue::serial(), queue::global()}) {
      std::atomic<bool> ran{false};
      const dispatch::group g;
      stream urgent{g, above, ran};
      stream equal{g, queue::global(priority::background), ran};
      for (int i = 0; i < 4; ++i) urgent.submit(), equal.submit();
      eventually([&] { return equal.rounds > 12; });
      g.async(equal.q, [&] { ran = true; });
      CHECK(g.wait_for(30s));
    }
  });
}

TEST_CASE("what a sleeper has left goes first, but not for ever") {
  using arc::detail::absence;
  for (const auto& [why, passes] : {std::pair{absence::asleep, 62}, {absence::off_duty, 1}}) {
    arc::detail::backlog all;
    arc::detail::run_queue own;
    arc::detail::run_queue other;
    arc::detail::task left{nullptr};
    arc::detail::task shared{nullptr};
    all.add(own);
    all.add(other);
    all.push(&other, tasks, &left);
    all.push(nullptr, tasks, &shared);
    all.strand(other, why);
    int passed = 0;
    while (passed < 1000 && all.source_for(own, tasks) == &other.lanes[tasks]) ++passed;
    CHECK(passed == passes);
  }
}

struct filled_lane {
  void add(std::size_t count) {
    for (; count != 0; --count) lane.push(&made.emplace_back(nullptr));
  }

  arc::detail::task_lane& lane;
  std::deque<arc::detail::task> made{};
};

TEST_CASE("a long lane goes depth first only while it grows") {
  arc::detail::task_lane lane;
  filled_lane work{lane};
  work.add(1);
  CHECK(lane.pop_own() == &work.made[0]);
  work.add(2 * arc::detail::task_lane::long_lane);
  CHECK(lane.pop_own() == &work.made[1]);
  work.add(1);
  CHECK(lane.pop_own() == &work.made[2]);
  work.add(2);
  CHECK(lane.pop_own() == &work.made.back());
  CHECK(lane.pop_own() == &work.made[3]);
  work.add(3);
  CHECK(lane.pop() == &work.made[4]);
}

TEST_CASE("loops that each submit a side task and then their next step bury nothing") {
  constexpr std::size_t loops = 3000;
  struct step : arc::detail::task {
    step() : task(nullptr) {}
    int runs = 0;
  };
  arc::detail::task_lane lane;
  std::vector<step> steps(loops);
  filled_lane side{lane};
  for (step& each : steps) lane.push(&each);
  std::size_t side_tasks_run = 0;
  for (std::size_t round = 0; round < 20 * loops; ++round) {
    arc::detail::task* next = lane.pop_own();
    if (std::exchange(next->barrier, false)) {
      ++side_tasks_run;
      continue;
    }
    ++static_cast<step*>(next)->runs;
    side.add(1);
    side.made.back().barrier = true;
    lane.push(next);
  }
  CHECK(side.made.size() - side_tasks_run < 2 * loops);
  // In strict order each would have run 10 times. One loop gets 1,024 further steps in each pass.
  CHECK(std::all_of(steps.begin(), steps.end(), [](const step& each) { return each.runs >= 7; }));
}

TEST_CASE("the reserve is for the few tasks that a sleeper has left or claimed") {
  const auto waiting = std::make_unique<arc::detail::backlog>();
  arc::detail::run_queue sleeper;
  arc::detail::run_queue other;
  waiting->add(sleeper);
  waiting->add(other);
  filled_lane clients{other.lanes[turns]};
  clients.add(100);
  waiting->strand(other, arc::detail::absence::asleep);
  CHECK(waiting->left_by_sleeper(turns, nullptr) == nullptr);

  waiting->claim_turn(sleeper, turns, &clients.made[50]);
  CHECK(waiting->left_by_sleeper(turns, nullptr) == nullptr);
  CHECK(waiting->left_by_sleeper(turns, &sleeper) == &sleeper.lanes[turns]);
  waiting->strand(sleeper, arc::detail::absence::asleep);
  REQUIRE(waiting->left_by_sleeper(turns, nullptr) == &sleeper.lanes[turns]);
  CHECK(sleeper.lanes[turns].pop() == &clients.made[50]);
  CHECK(other.lanes[turns].pop() == &clients.made[0]);
}

TEST_CASE("tasks that write with async and read with sync each see their own writes") {
  with_pool({.width = 2}, [] {
    for (const queue& cache : {queue::serial("", queue::serial()), queue::concurrent()}) {
      std::vector<int> written(60);
      std::atomic<int> stale{0};
      const dispatch::group g;
      for (int& entry : written) {
        g.async((&entry - written.data()) % 2 == 0 ? queue::global() : queue::serial(), [&] {
          for (int value = 1; value <= 10; ++value) {
            cache.barrier_async([&entry, value] { entry = value; });
            if (cache.sync([&] { return entry; }) != value) ++stale;
          }
        });
      }
      g.wait();
      CHECK(stale == 0);
    }
  });
}

TEST_CASE(
    "tasks that fan out as a tree keep their order at width 1, and are not all in memory at 2") {
  for (const unsigned width : {1U, 2U}) {
    with_pool({.width = width, .max_threads = width}, [width] {
      // One worker has the tree. What a thief takes depends on when each is preempted, and a large
      // subtree rightly sends its lane back to the order of submission.
      const busy_workers others{static_cast<int>(width) - 1};
      constexpr int nodes = 1 << 16;
      constexpr int long_lane = arc::detail::task_lane::long_lane;
      gauge pending;
      std::atomic<int> started{0};
      std::atomic<bool> in_order{true};
      const dispatch::group g;
      const std::function<void(int)> spawn = [&](int node) {
        pending.enter();
        g.async(queue::global(), [&, node] {
          pending.leave();
          if (++started != node) in_order = false;
          if (2 * node < nodes) spawn(2 * node), spawn(2 * node + 1);
        });
      };
      spawn(1);
      g.wait();
      CHECK(started == nodes - 1);
      CHECK(in_order == (width == 1));
      CHECK(pending.peak() <= (width == 1 ? nodes / 2 : long_lane + 16));
    });
  }
}

}  // namespace fairness_test
}  // namespace
