// The main queue, under run_main and under a host's event loop.
#include "dispatch/probes.hpp"

namespace {
namespace main_queue_test {

using namespace probes;

TEST_CASE("work that hops from a global queue to the main queue runs on the main thread") {
  std::thread::id first;
  std::thread::id second;
  queue::global().async([&] {
    first = std::this_thread::get_id();
    queue::main().async([&] {
      second = std::this_thread::get_id();
      dispatch::stop_main();
    });
  });
  dispatch::run_main();
  CHECK(first != std::this_thread::get_id());
  CHECK(second == std::this_thread::get_id());
}

TEST_CASE("a sync onto the main queue, or a queue under it, runs on the main thread") {
  const auto main_thread = std::this_thread::get_id();
  std::thread caller([&] {
    const queue held = queue::serial("held");
    for (const queue& q :
         {queue::main(), queue::concurrent("", queue::serial("", queue::main()))}) {
      journal log;
      {
        const arc::autorelease_pool pool;
        q.async(log.adding("1"));
        drain(q);
        CHECK(q.sync([&] {
          CHECK((q.is_current() && queue::main().is_current()));
          (void)arc::autorelease(arc::make<mortal>(log.adding("3")));
          return std::this_thread::get_id();
        }) == main_thread);
        log.add("2");
      }
      CHECK(log.text() == "123");
      CHECK_THROWS_AS(q.sync(boom), std::runtime_error);
      CHECK(mentions(deadlock([&] { held.sync([&] { q.sync([&] { drain(held); }); }); }), "held"));
      q.apply(3, [&](std::size_t) { CHECK(std::this_thread::get_id() == main_thread); });
    }
    dispatch::stop_main();
  });
  dispatch::run_main();
  caller.join();
}

TEST_CASE("stop_main from a main task stops right after it, and run_main can go on later") {
  for (const queue& q : {queue::main(), queue::serial("", queue::main())}) {
    journal log;
    q.async(log.adding("1"));
    q.async(dispatch::stop_main);
    q.async(log.adding("2"));
    q.async(dispatch::stop_main);
    dispatch::run_main();
    CHECK(log.text() == "1");
    dispatch::run_main();
    CHECK(log.text() == "12");
  }
}

TEST_CASE("stop_main from elsewhere lets queued work run, and holds for the next run_main") {
  journal log;
  on_new_thread([&] {
    queue::main().async(log.adding("1"));
    queue::main().async(log.adding("2"));
    dispatch::stop_main();
  });
  dispatch::run_main();
  CHECK(log.text() == "12");
}

TEST_CASE("drain_main runs what is ready and returns, even if that work submits more") {
  for (const queue& q : {queue::main(), queue::serial("", queue::main())}) {
    int runs = 0;
    const action again = [&] {
      if (++runs <= 100) q.async(std::ref(again));
    };
    CHECK(dispatch::drain_main() == 0);
    for (int i = 0; i < 100; ++i) q.async(std::ref(again));
    CHECK(dispatch::drain_main() != 0);
    CHECK(runs == 100);
    dispatch::drain_main();
    CHECK(runs == 200);
  }
}

TEST_CASE("main tasks never nest, and only the main thread serves them") {
  queue::main().async([] {
    CHECK(dispatch::drain_main() == 0);
    CHECK(mentions(refusal(dispatch::run_main), "run_main"));
  });
  queue::main().async(action(nothing));
  on_new_thread([] {
    CHECK(mentions(refusal(dispatch::run_main), "main thread"));
    CHECK(mentions(refusal(dispatch::drain_main), "main thread"));
  });
  CHECK(dispatch::drain_main() == 2);
}

TEST_CASE("the waker is called once for each drain that is needed") {
  int calls = 0;
  queue::main().async(action(nothing));
  dispatch::set_main_waker([&] { ++calls; });
  CHECK(calls == 1);
  queue::main().async([] { queue::main().async(action(nothing)); });
  CHECK(calls == 1);
  CHECK(dispatch::drain_main() == 2);
  CHECK(calls == 2);
  CHECK(dispatch::drain_main() == 1);
  dispatch::set_main_waker(nullptr);
  queue::main().async(action(nothing));
  CHECK(dispatch::drain_main() == 1);
  CHECK(calls == 2);
}

TEST_CASE("a host loop that sleeps until the waker is called misses no work") {
  const dispatch::semaphore wakeups;
  dispatch::set_main_waker([wakeups] { wakeups.signal(); });
  const queue under = queue::serial("", queue::main());
  int ran = 0;
  const action count = [&] { ++ran; };
  std::thread producers(on_threads, 3, [&](int thread) {
    for (int i = 0; i < 300; ++i) {
      const queue q = i % 2 == 0 ? under : queue::main();
      thread == 0 ? q.sync(count) : thread == 1 ? q.async(count) : (void)q.after(i * 10us, count);
    }
  });
  while (ran < 900) {
    wakeups.wait();
    dispatch::drain_main();
  }
  producers.join();
  dispatch::set_main_waker(nullptr);
  dispatch::drain_main();
  CHECK(ran == 900);
}

TEST_CASE("the waker may submit work, remove itself and throw") {
  escapes escaped;
  dispatch::set_main_waker([] {
    queue::main().async(action(nothing));
    dispatch::set_main_waker(nullptr);
    boom();
  });
  queue::main().async(action(nothing));
  CHECK(dispatch::drain_main() == 2);
  CHECK(escaped.text() == "main:boom;");
}

TEST_CASE("a waker is called although the last announcement was for a sync that was withdrawn") {
  arc::detail::queue_state& main = arc::detail::handle_access::state(queue::main());
  arc::detail::sync_waiter refused{[](arc::detail::task*) noexcept { FAIL_CHECK("it ran"); }};
  main.enter_or_enlist(refused);
  CHECK(main.withdraw(refused));
  int calls = 0;
  dispatch::set_main_waker([&] { ++calls; });
  CHECK(calls == 0);
  queue::main().async(action(nothing));
  CHECK(calls == 1);
  dispatch::set_main_waker(nullptr);
  CHECK(dispatch::drain_main() == 1);
}

TEST_CASE("replacing the waker waits for a call of it that is under way") {
  event entered;
  event replacing;
  journal log;
  dispatch::set_main_waker([&, last = on_destruction(log.adding("destroyed;"))] {
    entered.set();
    replacing.wait();
    let_ready_work_run();
    log.add("left;");
  });
  std::thread submitter([] { queue::main().async(action(nothing)); });
  entered.wait();
  replacing.set();
  dispatch::set_main_waker(nullptr);
  CHECK(log.text() == "left;destroyed;");
  submitter.join();
  CHECK(dispatch::drain_main() == 1);
}

TEST_CASE("bind_main makes another thread the main thread") {
  with_pool({}, [] {
    event bound;
    std::thread host([&] {
      dispatch::bind_main();
      bound.set();
      dispatch::run_main();
    });
    bound.wait();
    CHECK_FALSE(queue::main().is_current());
    CHECK(mentions(refusal(dispatch::drain_main), "main thread"));
    CHECK(queue::main().sync(std::this_thread::get_id) == host.get_id());
    dispatch::stop_main();
    host.join();
  });
}

TEST_CASE("the initial thread is the main one even if another uses the library first") {
  const action other_first = [] {
    on_new_thread([] { queue::main().async([] {}); });
    CHECK(dispatch::drain_main() == 1);
  };
  CHECK_IN_FRESH_PROCESS(other_first());
}

}  // namespace main_queue_test
}  // namespace
