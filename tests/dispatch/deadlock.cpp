// A sync that could never finish throws, and one that can does not.
#include "dispatch/probes.hpp"

namespace {
namespace deadlock_test {

using namespace probes;

void enter(const queue& q, const action& body = nothing) { q.sync(body); }

/// Runs `body` as a task of `q`, then as a sync on it.
void inside(const queue& q, bool barrier, const action& body) {
  event done;
  const action task = [&] {
    body();
    done.set();
  };
  barrier ? q.barrier_async(task) : q.async(task);
  done.wait();
  barrier ? q.barrier_sync(body) : q.sync(body);
}

/// Each thread holds its queue until all do, and then syncs onto the next. Returns the errors.
std::vector<std::string> close_ring(const std::vector<queue>& held, const std::vector<queue>& next,
                                    bool as_tasks, bool hold_alone = true) {
  std::vector<std::string> errors(held.size());
  const int count = static_cast<int>(held.size());
  event holding{count};
  event done{count};
  on_threads(count, [&](int thread) {
    const auto i = static_cast<std::size_t>(thread);
    const action body = [&, i] {
      holding.meet();
      errors[i] = deadlock([&] { drain(next[i]); });
      done.set();
    };
    if (as_tasks) return hold_alone ? held[i].barrier_async(body) : held[i].async(body);
    hold_alone ? held[i].barrier_sync(body) : held[i].sync(body);
  });
  done.wait();
  for (const queue& q : held) drain(q);
  std::erase(errors, "");
  return errors;
}

TEST_CASE("a sync onto a serial queue that the caller holds throws, naming it") {
  const queue q = queue::serial("mine");
  const queue other = queue::serial("other");
  inside(q, false, [&] {
    CHECK(mentions(deadlock([&] { enter(q); }), "mine"));
    CHECK(mentions(deadlock([&] { drain(q); }), "mine"));
    CHECK(mentions(deadlock([&] { enter(other, [&] { enter(q); }); }), "mine"));
    CHECK(mentions(deadlock([&] { enter(queue::global(), [&] { enter(q); }); }), "mine"));
    CHECK(q.is_current());
  });
  static_assert(std::is_base_of_v<arc::usage_error, dispatch::deadlock_error>);
}

TEST_CASE("a sync from a barrier, or a barrier from a reader, onto its own queue throws") {
  const queue q = queue::concurrent("table");
  inside(q, true, [&] {
    CHECK(mentions(deadlock([&] { enter(q); }), "table"));
    CHECK(mentions(deadlock([&] { drain(q); }), "table"));
  });
  inside(q, false, [&] { CHECK(mentions(deadlock([&] { drain(q); }), "table")); });
  drain(q);
}

TEST_CASE("a sync that reaches a held queue through targets throws, busy or not") {
  const queue root = queue::serial("root");
  const queue left = queue::serial("left", root);
  const queue right = queue::concurrent("right", root);
  const queue leaf = queue::serial("leaf", right);
  for (const bool busy : {false, true}) {
    for (const queue& from : {root, left, right, leaf}) {
      for (const queue& to : {root, left, right, leaf}) {
        if (to == right && (from == right || from == leaf)) continue;  // Re-entrant.
        CAPTURE(from.label());
        CAPTURE(to.label());
        inside(from, false, [&] {
          if (busy) to.barrier_async(action(nothing));
          CHECK(mentions(deadlock([&] { enter(to); }), to.label().c_str()));
        });
      }
    }
  }
  for (const queue& q : {root, left, right, leaf}) drain(q);
}

TEST_CASE("a sync from the main thread onto the main queue, or one that targets it, throws") {
  const queue ui = queue::serial("ui", queue::main());
  CHECK(mentions(deadlock([] { enter(queue::main()); }), "main"));
  CHECK(mentions(deadlock([&] { enter(ui); }), "ui"));
  CHECK(mentions(deadlock([] { enter(queue::serial(), [] { enter(queue::main()); }); }), "main"));
  ui.async(action(nothing));
  CHECK(mentions(deadlock([&] { enter(ui); }), "ui"));
  CHECK(dispatch::drain_main() == 1);
}

TEST_CASE("of two queues that sync onto each other, one caller gets an error naming both") {
  const queue a = queue::serial("alpha");
  const queue b = queue::serial("beta");
  for (int round = 0; round < 40; ++round) {
    const auto errors = close_ring({a, b}, {b, a}, round % 2 == 0);
    REQUIRE(errors.size() == 1);
    CHECK((mentions(errors[0], "alpha") && mentions(errors[0], "beta")));
  }
}

TEST_CASE("a ring of five syncs is broken once, with every queue named") {
  std::vector<queue> held;
  for (const char* label : {"q0", "q1", "q2", "q3", "q4"}) held.push_back(queue::serial(label));
  const auto errors = close_ring(held, {held[1], held[2], held[3], held[4], held[0]}, true);
  REQUIRE(errors.size() == 1);
  for (const queue& q : held) CHECK(mentions(errors[0], q.label().c_str()));
}

TEST_CASE("a cycle of syncs is found through targets, and through readers and barriers") {
  const queue a = queue::serial("a");
  const queue b = queue::serial("b");
  const queue c = queue::concurrent("c");
  const queue d = queue::concurrent("d");
  for (const bool as_tasks : {false, true}) {
    CHECK(close_ring({queue::serial("", a), queue::concurrent("", b)},
                     {queue::serial("", b), queue::concurrent("", a)}, as_tasks)
              .size() == 1);
    CHECK(close_ring({c, d}, {d, c}, as_tasks).size() == 1);
    CHECK(close_ring({c, d}, {d, c}, as_tasks, false).size() == 1);
  }
}

TEST_CASE("a cycle that an asynchronous barrier closes is found") {
  const queue table = queue::concurrent("table");
  const queue lock = queue::serial("lock");
  event holding{2};
  std::atomic<int> errors{0};
  on_threads(2, [&](int i) {
    enter(i == 0 ? table : lock, [&] {
      holding.meet();
      if (i == 1) table.barrier_async(action(nothing));
      if (!deadlock([&] { enter(i == 0 ? lock : table); }).empty()) ++errors;
    });
  });
  drain(table);
  CHECK(errors == 1);
}

TEST_CASE("a cycle through an earlier task of the awaited queue is found") {
  const queue a = queue::serial("a");
  const queue b = queue::serial("b");
  for (const bool as_task : {false, true}) {
    std::atomic<int> errors{0};
    const action caller = [&] {
      b.async([&] { errors += deadlock([&] { enter(a); }).empty() ? 0 : 1; });
      errors += deadlock([&] { enter(b); }).empty() ? 0 : 1;
    };
    as_task ? a.after(0s, caller).wait() : a.sync(caller);
    drain(b);
    CHECK(errors == 1);
  }
}

TEST_CASE("a cycle between the main thread and a task that syncs onto the main queue is found") {
  const queue model = queue::serial("model");
  event holding;
  event done;
  std::atomic<int> errors{0};
  model.async([&] {
    holding.set();
    errors += deadlock([] { enter(queue::main()); }).empty() ? 0 : 1;
    dispatch::stop_main();
    done.set();
  });
  holding.wait();
  errors += deadlock([&] { enter(model); }).empty() ? 0 : 1;
  dispatch::run_main();
  done.wait();
  CHECK(errors == 1);
}

TEST_CASE("a sync from a parallel apply onto a queue that its caller holds throws") {
  with_pool({.width = 4}, [] {
    const queue outer = queue::serial("outer");
    event together{2};
    std::atomic<int> errors{0};
    enter(outer, [&] {
      queue::global().apply(2, [&](std::size_t) {
        together.meet();
        errors += deadlock([&] { enter(outer); }).empty() ? 0 : 1;
        errors += deadlock([] { enter(queue::main()); }).empty() ? 0 : 1;
      });
    });
    CHECK(errors == 4);
  });
}

TEST_CASE("a cycle through a thread that waits for its apply to finish is found") {
  with_pool({.width = 4}, [] {
    const queue a = queue::serial("a");
    const queue b = queue::serial("b");
    event holding{3};
    std::atomic<int> errors{0};
    on_threads(2, [&](int i) {
      const auto caller = std::this_thread::get_id();
      const action cross = [&] {
        holding.meet();
        if (i == 0 && std::this_thread::get_id() == caller) return;
        errors += deadlock([&] { enter(i == 0 ? b : a); }).empty() ? 0 : 1;
      };
      if (i == 1) return enter(b, cross);
      enter(a, [&] { queue::global().apply(2, [&](std::size_t) { cross(); }); });
    });
    CHECK(errors == 1);
  });
}

TEST_CASE("syncs that nest in one order never get deadlock_error") {
  const std::vector<queue> chain{queue::serial(), queue::concurrent(), queue::serial()};
  std::atomic<int> errors{0};
  on_threads(4, [&](int thread) {
    const std::function<void(std::size_t)> descend = [&](std::size_t level) {
      if (level == chain.size()) return std::this_thread::yield();
      chain[level].barrier_async(action(nothing));
      enter(chain[level], [&] { descend(level + 1); });
    };
    for (int i = 0; i < 100; ++i) {
      if (!deadlock([&] { descend(static_cast<std::size_t>(thread + i) % 3); }).empty()) ++errors;
    }
  });
  CHECK(errors == 0);
}

TEST_CASE("readers that cross between two concurrent queues are no deadlock") {
  const std::vector<queue> queues{queue::concurrent(), queue::concurrent()};
  event holding{2};
  on_threads(2, [&](int i) {
    enter(queues[i == 0 ? 0 : 1], [&] {
      holding.meet();
      CHECK(deadlock([&] { enter(queues[i == 0 ? 1 : 0]); }) == "");
    });
  });
}

TEST_CASE("a reader that waits only for a resume is no deadlock, whatever is queued behind it") {
  const queue table = queue::concurrent("table");
  const queue lock = queue::serial("lock");
  event holding{3};
  event suspended;
  on_threads(3, [&](int i) {
    if (i == 2) {
      holding.meet();
      table.suspend();
      suspended.set();
      eventually([&] { return backlog(table) == 1; });
      table.barrier_async(action(nothing));
      for (int pass = 0; pass < 8; ++pass) let_ready_work_run();
      return table.resume();
    }
    enter(i == 0 ? table : lock, [&] {
      holding.meet();
      suspended.wait();
      CHECK(deadlock([&] { enter(i == 0 ? lock : table); }) == "");
    });
  });
}

TEST_CASE("a caller that holds nothing never gets deadlock_error") {
  const queue table = queue::concurrent("table");
  const queue row = queue::serial("row", table);
  for (int round = 0; round < 5; ++round) {
    event reading;
    on_threads(2, [&](int i) {
      if (i == 0) {
        reading.wait();
        CHECK(deadlock([&] { enter(row); }) == "");
        return;
      }
      enter(table, [&] {
        table.barrier_async(action(nothing));
        reading.set();
        eventually([&] { return backlog(table) == 2; });
        (void)deadlock([&] { enter(row); });
      });
    });
    drain(table);
  }
}

TEST_CASE("a sync from under a former serial target runs or throws, and does not hang") {
  const queue parent = queue::concurrent("parent", queue::serial("former"));
  const queue child = queue::serial("child", parent);
  int runs = 0;
  std::string error;
  enter(parent, [&] {
    parent.set_target(queue::global());
    parent.barrier_async(action(nothing));
    child.async(action(nothing));
    error = deadlock([&] { enter(child, [&] { ++runs; }); });
  });
  drain(child);
  CHECK(runs == (error.empty() ? 1 : 0));
}

}  // namespace deadlock_test
}  // namespace
