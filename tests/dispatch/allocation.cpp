// What allocates, and what is left when an allocation fails.
#include "dispatch/probes.hpp"
#include "support/allocations.hpp"

#include <array>
#include <new>

namespace {
namespace allocation_test {

using namespace probes;

/// False if `operation` threw std::bad_alloc.
using attempt = std::function<bool(const action& operation)>;

void drain_main_fully() {
  while (dispatch::drain_main() != 0) {
  }
}

using scenario = std::function<void(const attempt&)>;

/// Runs `body` on a new thread, which no cache can serve, with the `n`th allocation of its attempt
/// failing. False if there were not that many.
bool fail_at(std::size_t n, const scenario& body) {
  bool fired = false;
  const attempt tried = [&](const action& operation) {
    const support::fail_allocation failure{n};
    bool finished = true;
    try {
      operation();
    } catch (const std::bad_alloc&) {
      finished = false;
    }
    fired = failure.fired();
    return finished;
  };
  on_new_thread([&] { body(tried); });
  CHECK((fired || n > 0));
  return fired;
}

void until_none_fails(const scenario& body) {
  for (std::size_t n = 0; fail_at(n, body);) ++n;
}

/// Also checks that no run leaks. Each has a main thread of its own to run its tasks, so that no
/// worker's cache keeps their memory.
void with_each_failure(const scenario& body) {
  const scenario on_main = [&](const attempt& tried) {
    dispatch::bind_main();
    body(tried);
    drain_main_fully();
  };
  bool fired = true;
  for (std::size_t n = 0; fired; ++n) {
    const support::allocation_counter allocations;
    fired = fail_at(n, on_main);
    const auto leaked = allocations.live_bytes();
    CAPTURE(n);
    CHECK(leaked <= 0);
  }
}

/// With one worker, and the threads and tables that are made once, already there.
void with_warm_pool(const action& body) {
  with_pool({.width = 1, .max_threads = 1}, [&] {
    const dispatch::work_item distant = queue::global().after(1h, action(nothing));
    distant.cancel();
    body();
  });
}

TEST_CASE("a submission that runs out of memory queues nothing, and leaves its group balanced") {
  using submission = void (*)(const queue&, const dispatch::group&, const action&);
  const std::vector<submission> ways{
      [](const queue& q, const dispatch::group&, const action& f) { q.async(f); },
      [](const queue& q, const dispatch::group&, const action& f) { q.barrier_async(f); },
      [](const queue& q, const dispatch::group&, const action& f) { (void)q.submit(f); },
      [](const queue& q, const dispatch::group& g, const action& f) { g.async(q, f); },
      [](const queue& q, const dispatch::group& g, const action& f) { g.notify(q, f); },
      [](const queue& q, const dispatch::group& g, const action& f) {
        g.async(q, dispatch::work_item{f});
      },
      [](const queue& q, const dispatch::group&, const action& f) {
        dispatch::work_item{action(nothing)}.notify(q, f);
      },
      [](const queue& q, const dispatch::group&, const action& f) {
        q.after(1h, f).cancel(), f();
      }};
  with_warm_pool([&] {
    for (const submission submit : ways) {
      with_each_failure([&](const attempt& tried) {
        const queue q = queue::concurrent("", queue::main());
        const dispatch::group g;
        const auto runs = std::make_shared<int>(0);
        const action task = [runs] { ++*runs; };
        const bool accepted = tried([&] { submit(q, g, task); });
        drain_main_fully();
        CHECK(*runs == (accepted ? 1 : 0));
        CHECK(runs.use_count() == 2);
        CHECK(g.wait_for(0s));
      });
    }
  });
}

TEST_CASE("making a handle, or a source's handlers, leaks nothing when memory runs out") {
  with_warm_pool([] {
    with_each_failure([](const attempt& tried) {
      int cancellations = 0;
      bool watching = false;
      tried([&] {
        const queue q = queue::serial("a label too long to be stored inline", queue::main());
        const dispatch::group g;
        const dispatch::semaphore s{1};
        const dispatch::or_source mask{queue::concurrent("", q)};
        const dispatch::timer_source timer{q};
        timer.on_cancel([&] { ++cancellations; });
        watching = true;
        timer.set(1h);
        timer.activate();
        timer.on_event([g, s] {});
      });
      drain_main_fully();
      CHECK(cancellations == (watching ? 1 : 0));
    });
  });
}

TEST_CASE("a set_target that runs out of memory keeps the old target, and the work") {
  with_warm_pool([] {
    with_each_failure([](const attempt& tried) {
      const queue target = queue::serial("", queue::main());
      const queue q = queue::serial("", queue::main());
      std::optional<bool> on_target;
      q.async([&] { on_target = target.is_current(); });
      const bool moved = tried([&] { q.set_target(target); });
      drain_main_fully();
      CHECK((on_target == moved));
    });
  });
}

TEST_CASE("a set_specific that runs out of memory sets nothing") {
  static const dispatch::specific_key<int> key;
  until_none_fails([](const attempt& tried) {
    const queue q = queue::serial();
    const bool set = tried([&] { q.set_specific(key, 1); });
    CHECK(q.sync([] { return dispatch::get_specific(key).has_value(); }) == set);
  });
}

TEST_CASE("an apply that runs out of memory visits every index or none") {
  with_pool({.width = 4}, [] {
    until_none_fails([](const attempt& tried) {
      const queue q = queue::concurrent();
      std::atomic<int> visits{0};
      const bool finished = tried([&] { q.apply(64, [&](std::size_t) { ++visits; }); });
      CHECK(visits == (finished ? 64 : 0));
      drain(q);
    });
  });
}

TEST_CASE("a deadlock that cannot be described for lack of memory still leaves the queues usable") {
  until_none_fails([](const attempt& tried) {
    const queue outer = queue::serial("the outer queue of this test");
    const queue inner = queue::serial("the inner queue of this test", outer);
    outer.sync([&] {
      inner.async(action(nothing));
      tried([&] { CHECK_FALSE(deadlock([&] { drain(inner); }).empty()); });
    });
    drain(inner);
  });
}

TEST_CASE("the first use of the library survives a failure of each of its allocations") {
  for (std::size_t n = 0; n < 6; ++n) {
    const action first_use = [n] {
      std::atomic<int> runs{0};
      int accepted = 0;
      const dispatch::group g;
      const action submit = [&] {
        g.async(queue::serial(), [&] { ++runs; });
        ++accepted;
      };
      try {
        const support::fail_allocation failure{n};
        submit();
      } catch (const std::bad_alloc&) {
        CHECK(g.wait_for(0s));
      }
      submit();
      g.wait();
      CHECK(runs == accepted);
    };
    CHECK_IN_FRESH_PROCESS(first_use());
  }
}

TEST_CASE("an uncontended sync, semaphore, group or once allocates nothing") {
  const std::vector<queue> queues{queue::serial(), queue::concurrent(), queue::global(),
                                  queue::serial("", queue::concurrent())};
  const dispatch::semaphore s{1};
  const dispatch::group g;
  dispatch::once_flag flag;
  on_new_thread([&] {
    const support::fail_allocation first{0};
    int calls = 0;
    const auto count = [&calls, padding = std::array<char, 500>{}] { calls += 1 + padding[0]; };
    for (const queue& q : queues) q.sync(count), q.barrier_sync(count);
    s.wait();
    s.signal();
    g.token().reset();
    g.wait();
    dispatch::once(flag, count);
    CHECK_FALSE(first.fired());
    CHECK(calls == 9);
  });
}

TEST_CASE("memory comes back after a burst of tasks, and of cancelled timers") {
  with_warm_pool([] {
    const support::allocation_counter allocations;
    on_new_thread([] {
      dispatch::bind_main();
      std::vector<dispatch::work_item> items;
      for (int i = 0; i < 5000; ++i) {
        queue::main().async([i] { static_cast<void>(i); });
        items.push_back(queue::serial().after(1h, action(nothing)));
      }
      for (const dispatch::work_item& item : items) item.cancel();
      drain_main_fully();
    });
    const auto kept = allocations.live_bytes();
    CHECK(kept <= 0);
  });
}

TEST_CASE("a task that waits for long keeps no memory of those that were submitted beside it") {
  with_warm_pool([] {
    constexpr std::ptrdiff_t waiting = 50;
    const queue parked = queue::serial("", queue::main());
    parked.suspend();
    const support::allocation_counter allocations;
    on_new_thread([&] {
      dispatch::bind_main();
      for (std::ptrdiff_t i = 0; i < waiting; ++i) {
        parked.async([] {});
        for (int brief = 0; brief < 300; ++brief) queue::main().async([] {});
      }
      drain_main_fully();
    });
    const auto kept = allocations.live_bytes();
    CHECK(kept <= 256 * waiting);
    dispatch::bind_main();
    parked.resume();
    drain_main_fully();
  });
}

}  // namespace allocation_test
}  // namespace
