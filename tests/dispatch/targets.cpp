// Suspension, target queues, the current queue and queue-specific values.
#include "dispatch/probes.hpp"

namespace {
namespace targets_test {

using namespace probes;

TEST_CASE("a suspended queue starts nothing, and two suspends need two resumes") {
  for (const queue& q : {queue::serial(), queue::concurrent()}) {
    journal log;
    q.suspend();
    q.suspend();
    q.async(log.adding("a"));
    std::thread waiting([&] { q.barrier_sync(log.adding("s")); });
    q.resume();
    let_ready_work_run();
    CHECK(log.text().empty());
    q.resume();
    waiting.join();
    CHECK(log.text() == "as");
  }
}

TEST_CASE("suspending a queue or its target lets the running task finish, and stops the next") {
  for (const bool through_target : {false, true}) {
    const queue target = queue::serial();
    const queue q = queue::serial("", target);
    const queue& suspended = through_target ? target : q;
    journal log;
    event finished;
    q.suspend();
    q.async([&] {
      suspended.suspend();
      log.add("1");
      finished.set();
    });
    q.async(log.adding("2"));
    q.resume();
    finished.wait();
    let_ready_work_run();
    CHECK(log.text() == "1");
    suspended.resume();
    drain(q);
    CHECK(log.text() == "12");
  }
}

TEST_CASE("dropping the last handle of a suspended queue resumes it") {
  const dispatch::group g;
  std::optional<queue> child;
  {
    const queue q = queue::serial();
    child = queue::serial("", q);
    q.suspend();
    q.suspend();
    g.async(q, action(nothing));
    g.async(*child, action(nothing));
    g.async(queue::global(), [later = q.after(1ms, action(nothing))] { later.wait(); });
  }
  CHECK(g.wait_for(30s));
}

TEST_CASE("misuse of suspension and targets is refused by name, and changes nothing") {
  const queue a = queue::serial("first");
  const queue b = queue::serial("second", a);
  const queue c = queue::concurrent("third", b);
  CHECK(mentions(refusal([&] { a.resume(); }), "first"));
  CHECK(mentions(refusal([&] { a.set_target(a); }), "cycle"));
  CHECK(mentions(refusal([&] { a.set_target(c); }), "third"));
  for (const queue& root : {queue::main(), queue::global()}) {
    const char* label = root.label().c_str();
    CHECK(mentions(refusal([&] { root.suspend(); }), label));
    CHECK(mentions(refusal([&] { root.resume(); }), label));
    CHECK(mentions(refusal([&] { root.set_target(a); }), label));
  }
  CHECK(c.sync([&] { return a.is_current() && queue::global().is_current(); }));
}

TEST_CASE("of two threads that would close a target cycle together, one is refused") {
  for (int round = 0; round < 50; ++round) {
    const std::vector<queue> pair{queue::serial(), queue::serial()};
    event start{2};
    std::atomic<int> refused{0};
    on_threads(2, [&](int i) {
      start.meet();
      const auto mine = static_cast<std::size_t>(i);
      if (!refusal([&] { pair[mine].set_target(pair[1 - mine]); }).empty()) ++refused;
    });
    REQUIRE(refused == 1);
  }
}

TEST_CASE("queues that share a serial target never overlap") {
  const queue target = queue::serial();
  const std::vector<queue> queues{queue::serial("", target), queue::concurrent("", target),
                                  queue::serial("", queue::concurrent("", target)), target};
  gauge inside;
  int total = 0;
  const action task = [&] {
    inside.pass();
    ++total;
  };
  on_threads(4, [&](int thread) {
    const queue& q = queues[static_cast<std::size_t>(thread)];
    for (int i = 0; i < 100; ++i) i % 8 == 0 ? q.sync(task) : q.async(task);
    drain(q);
  });
  CHECK(inside.peak() == 1);
  CHECK(total == 400);
}

TEST_CASE("a barrier of a concurrent target excludes the queues that target it") {
  const queue target = queue::concurrent();
  const queue child = queue::serial("", target);
  journal log;
  target.barrier_sync([&] {
    child.async(log.adding("c"));
    let_ready_work_run();
    log.add("B");
  });
  drain(child);
  CHECK(log.text() == "Bc");
}

TEST_CASE("a long queue does not keep a barrier of its target, or a sibling, waiting for ever") {
  for (const queue& target : {queue::serial(), queue::concurrent()}) {
    const queue endless = queue::serial("", target);
    const dispatch::group g;
    std::atomic<int> others{0};
    const action again = [&] {
      if (others != 2) g.async(endless, std::ref(again));
    };
    g.async(endless, std::ref(again));
    target.barrier_sync([&] { ++others; });
    g.async(queue::serial("", target), [&] { ++others; });
    CHECK(g.wait_for(30s));
  }
}

TEST_CASE("set_target moves waiting work off a target that is suspended") {
  const queue stuck = queue::serial("stuck");
  const queue open = queue::serial("open");
  const queue q = queue::serial("", stuck);
  const dispatch::group g;
  stuck.suspend();
  g.async(q, [&] { CHECK((open.is_current() && !stuck.is_current())); });
  q.set_target(open);
  g.wait();
  stuck.resume();
  drain(stuck);
}

TEST_CASE("a queue and its target may change places while both wait for a worker") {
  with_pool({.width = 1}, [] {
    const dispatch::group g;
    {
      const busy_workers busy{1};
      const queue upper = queue::concurrent();
      const queue lower = queue::concurrent("", upper);
      upper.suspend();
      g.async(lower, action(nothing));
      lower.set_target(queue::global());
      upper.set_target(lower);
      upper.resume();
      as_task(queue::serial(), nothing);  // To find it a thread, the monitor looks into both.
    }
    CHECK(g.wait_for(30s));
  });
}

TEST_CASE("after a task retargets its queue, the next task runs on the new target") {
  const queue target = queue::serial();
  const queue q = queue::serial();
  const dispatch::group g;
  q.suspend();
  g.async(q, [&] { q.set_target(target); });
  g.async(q, [&] { CHECK(target.is_current()); });
  q.resume();
  g.wait();
}

TEST_CASE("a chain of two hundred targets runs work, and one of 100,000 is freed") {
  const queue root = queue::serial();
  queue q = root;
  for (int i = 0; i < 200; ++i) q = queue::serial("", q);
  int reached = 0;
  const action check = [&] { reached += root.is_current() ? 1 : 0; };
  q.async(check);
  q.sync(check);
  CHECK(reached == 2);
  for (int i = 0; i < 100'000; ++i) q = queue::serial("", q);
}

TEST_CASE("is_current follows the target chain, not the chain of syncs") {
  const queue target = queue::concurrent("", queue::global(dispatch::priority::low));
  const queue q = queue::serial("", target);
  const queue other = queue::serial();
  const action check = [&] {
    CHECK((q.is_current() && target.is_current()));
    CHECK(queue::global(dispatch::priority::low).is_current());
    CHECK_FALSE((other.is_current() || queue::global().is_current() || queue::main().is_current()));
    other.sync([&] { CHECK((other.is_current() && !q.is_current())); });
    CHECK(q.is_current());
  };
  q.after(0s, check).wait();
  q.sync(check);
  target.sync([&] { CHECK_FALSE(q.is_current()); });
  CHECK(queue::main().is_current());
  on_new_thread([] { CHECK_FALSE((queue::main().is_current() || queue::global().is_current())); });
}

TEST_CASE("get_specific finds the nearest value on the target chain") {
  static const dispatch::specific_key<int> depth;
  static const dispatch::specific_key<int> unset;
  const queue target = queue::serial();
  const queue q = queue::concurrent("", target);
  const auto read = [] { return dispatch::get_specific(depth).value_or(-1); };
  target.set_specific(depth, 1);
  CHECK(q.sync(read) == 1);
  q.set_specific(depth, 2);
  q.after(0s, [&] { CHECK(read() == 2); }).wait();
  CHECK(target.sync(read) == 1);
  q.sync([] { CHECK_FALSE(dispatch::get_specific(unset)); });
  CHECK(read() == -1);
  on_new_thread([&] { CHECK(read() == -1); });
}

TEST_CASE("an address is a key too, and a null value removes it") {
  const queue q = queue::serial();
  const char key = 0;
  int value = 0;
  const auto read = [&] { return dispatch::get_specific(&key); };
  q.set_specific(&key, &value);
  CHECK(q.sync(read) == &value);
  q.set_specific(&key, nullptr);
  CHECK(q.sync(read) == nullptr);
  CHECK(mentions(refusal([&] { q.set_specific(nullptr, &value); }), "key"));
}

TEST_CASE("a specific value dies when it is replaced or its queue is freed, and may call back") {
  static const dispatch::specific_key<std::shared_ptr<void>> key;
  journal log;
  {
    const queue q = queue::serial();
    q.set_specific(key, on_destruction([&] {
                     q.sync([&] { log.add(dispatch::get_specific(key) ? "replaced " : "?"); });
                   }));
    q.set_specific(key, on_destruction([&] { queue::serial().sync(log.adding("freed")); }));
    CHECK(log.text() == "replaced ");
  }
  CHECK(log.text() == "replaced freed");
}

TEST_CASE("a sync that is waiting for a target obeys a later set_target or suspend") {
  const queue stuck = queue::serial("stuck");
  const queue open = queue::serial("open");
  const queue q = queue::serial("", stuck);
  journal log;
  stuck.suspend();
  std::thread caller([&] { q.sync([&] { log.add(open.is_current() ? "open" : "stuck"); }); });
  eventually([&] { return backlog(stuck) == 1; });
  q.suspend();
  q.set_target(open);
  stuck.resume();
  let_ready_work_run();
  CHECK(log.text().empty());
  q.resume();
  caller.join();
  CHECK(log.text() == "open");
}

TEST_CASE("a turn that was held up at its queue's lock notices that a target has changed") {
  for (const bool between_tasks : {false, true}) {
    const queue former = queue::serial();
    const queue latter = queue::serial();
    const queue middle = queue::serial("", former);
    const queue q = queue::serial("", middle);
    arc::detail::queue_state& state = arc::detail::handle_access::state(q);
    event started;
    event locked;
    (between_tasks ? q : middle).async([&] {
      started.set();
      locked.wait();
    });
    started.wait();
    auto moved = q.submit([&] { return latter.is_current(); });
    // The worker has nothing else to do than to come for this lock.
    state.lock_for_fork();
    locked.set();
    let_ready_work_run();
    middle.set_target(latter);
    state.unlock_after_fork(false);
    CHECK(moved.get());
  }
}

}  // namespace targets_test
}  // namespace
