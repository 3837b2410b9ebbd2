// Timer, add and or sources: delivery, suspension, cancellation and lifetime.
#include "dispatch/probes.hpp"

#include <cstdint>

namespace {
namespace source_test {

using namespace probes;

/// Records a source's calls: the argument of each event and a space, "C" for the cancel handler,
/// and "x" for each handler that is released.
struct record : journal {
  explicit record(const dispatch::source& watched, const action& also = nothing) {
    const auto release = [this] {
      add("x");
      released.set();
    };
    watched.on_event([this, also, will = on_destruction(release)](std::uint64_t value) {
      add(std::to_string(value) + ' ');
      also();
    });
    watched.on_cancel([this, will = on_destruction(release)] { add("C"); });
  }

  std::string ending() {
    released.wait();
    return text();
  }

  event released{2};
};

/// For each kind, a source on `q` that has one event, of value 1, as soon as it is active.
void for_each_kind(const queue& q,
                   const std::function<void(std::optional<dispatch::source>&)>& body) {
  for (int kind = 0; kind < 3; ++kind) {
    CAPTURE(kind);
    std::optional<dispatch::source> made;
    if (kind == 0) {
      const dispatch::timer_source timer{q};
      timer.set(0s, 1h);
      made = timer;
    } else if (kind == 1) {
      const dispatch::add_source sum{q};
      sum.merge(1);
      made = sum;
    } else {
      const dispatch::or_source mask{q};
      mask.merge(1);
      made = mask;
    }
    body(made);
  }
}

TEST_CASE("a one-shot timer whose handler cancels it fires once, then runs its cancel handler") {
  const dispatch::timer_source timer{queue::global()};
  record log{timer, [&] { timer.cancel(); }};
  timer.set(1ms);
  timer.activate();
  CHECK(log.ending() == "1 Cxx");
  CHECK(timer.is_cancelled());
}

TEST_CASE("a source delivers nothing until it is active and every suspend has had its resume") {
  const queue q = queue::serial("events");
  for_each_kind(q, [&](auto& source) {
    record log{*source, [&] { CHECK(q.is_current()); }};
    CHECK(mentions(refusal([&] { source->resume(); }), "events"));
    let_ready_work_run();
    source->suspend();
    source->suspend();
    source->activate();
    source->activate();
    source->resume();
    let_ready_work_run();
    drain(q);
    CHECK(log.text().empty());
    source->resume();
    eventually([&] { return !log.text().empty(); });
    CHECK_FALSE(source->is_cancelled());
    source->cancel();
    CHECK(log.ending() == "1 Cxx");
  });
}

TEST_CASE("cancelling or dropping an inactive or suspended source runs only its cancel handler") {
  for (const int state : {0, 1, 2, 3, 4, 5}) {
    CAPTURE(state);
    for_each_kind(queue::concurrent(), [&](auto& source) {
      record log{*source};
      if (state % 3 >= 1) source->suspend();
      if (state % 3 == 2) source->activate();
      if (state < 3) {
        source.reset();
      } else {
        on_threads(2, [&](int) { source->cancel(); });
        source->activate();
      }
      CHECK(log.ending() == "Cxx");
    });
  }
}

TEST_CASE("a source may be dropped inside its own event or cancel handler") {
  const queue q = queue::serial();
  for_each_kind(q, [&](auto& source) {
    record log{*source, [&] { source.reset(); }};
    q.sync([&] { source->activate(); });
    CHECK(log.ending() == "1 Cxx");
  });
  for_each_kind(q, [&](auto& source) {
    source->on_cancel([&] { source.reset(); });
    q.sync([&] { source->cancel(); });
    drain(q);
    CHECK_FALSE(source);
  });
}

TEST_CASE("a handler that captures its source keeps it going until cancel") {
  const dispatch::semaphore released;
  int calls = 0;
  {
    const dispatch::timer_source timer{queue::serial()};
    timer.on_event([&calls, timer, will = on_destruction([released] { released.signal(); })] {
      if (++calls == 3) timer.cancel();
    });
    timer.set(0s, 500us);
    timer.activate();
  }
  released.wait();
  CHECK(calls == 3);
}

TEST_CASE("an event that is queued but has not started is stopped by suspend and by cancel") {
  for_each_kind(queue::main(), [](auto& source) {
    record log{*source};
    source->activate();
    let_ready_work_run();
    source->suspend();
    dispatch::drain_main();
    source->resume();
    source->cancel();
    while (dispatch::drain_main() != 0) {
    }
    CHECK(log.text() == "Cxx");
  });
}

TEST_CASE("the cancel handler waits for a running event handler, on a concurrent queue too") {
  for_each_kind(queue::concurrent(), [](auto& source) {
    event running{2};
    event release;
    record log{*source, [&] { running.meet(), release.wait(); }};
    source->activate();
    running.meet();
    source->cancel();
    let_ready_work_run();
    CHECK(log.text() == "1 ");
    release.set();
    CHECK(log.ending() == "1 Cxx");
  });
}

TEST_CASE("values merge into a sum or a mask, zero is no event, and the sum saturates") {
  const dispatch::add_source sum{queue::main()};
  const dispatch::or_source mask{queue::main()};
  journal log;
  const auto merged = [&](std::uint64_t a, std::uint64_t b) {
    for (const std::uint64_t value : {a, b}) sum.merge(value), mask.merge(value);
  };
  merged(3, 5);  // Before there is a handler.
  for (const dispatch::source& each : std::vector<dispatch::source>{sum, mask}) {
    each.activate();
    each.on_event([&](std::uint64_t value) { log.add(std::to_string(value) + ' '); });
  }
  dispatch::drain_main();
  merged(0, 0);
  dispatch::drain_main();
  CHECK(log.text() == "8 7 ");
  merged(UINT64_MAX, 1);
  dispatch::drain_main();
  CHECK(log.text() == "8 7 18446744073709551615 18446744073709551615 ");
  sum.cancel();
  mask.cancel();
  dispatch::drain_main();
}

TEST_CASE("merges from many threads all arrive, and the handler never overlaps itself") {
  const dispatch::add_source sum{queue::global()};
  gauge inside;
  std::uint64_t total = 0;
  event complete;
  sum.on_event([&](std::uint64_t value) {
    inside.pass();
    if ((total += value) == 8000) complete.set();
  });
  sum.activate();
  on_threads(4, [&](int thread) {
    for (int i = 0; i < 2000; ++i) {
      if (thread == 0) sum.suspend();
      sum.merge(1);
      if (thread == 0) sum.resume();
    }
  });
  complete.wait();
  CHECK(inside.peak() == 1);
}

TEST_CASE("a handler may throw, merge into its own source, and replace itself") {
  escapes escaped;
  const dispatch::add_source sum{queue::serial("sums")};
  event done;
  sum.on_event([&, word = std::make_unique<std::string>("first ")] {
    sum.on_event([&] { sum.cancel(); });
    sum.merge(1);
    escaped.add(*word);
    boom();
  });
  sum.on_cancel([will = on_destruction([&] { done.set(); })] { boom(); });
  sum.merge(1);
  sum.activate();
  done.wait();
  CHECK(escaped.text() == "first sums:boom;sums:boom;");
}

TEST_CASE("a timer counts every tick since its first deadline, however slow its handler is") {
  const dispatch::timer_source timer{queue::serial()};
  const auto first = steady_clock::now() + 1ms;
  const auto due_by_now = [&] {
    return static_cast<std::uint64_t>((steady_clock::now() - first) / 1ms) + 1;
  };
  std::uint64_t total = 0;
  std::uint64_t due_before = 1;
  int calls = 0;
  event done;
  timer.on_event([&](std::uint64_t ticks) {
    total += ticks;
    CHECK(ticks >= 1);
    CHECK(total >= due_before);
    CHECK(total <= due_by_now());
    if (++calls % 2 == 0) std::this_thread::sleep_for(2700us);
    due_before = due_by_now();
    if (calls == 12) timer.cancel();
  });
  timer.on_cancel([&] { done.set(); });
  timer.set(first, 1ms, 200us);
  timer.activate();
  done.wait();
}

TEST_CASE("set replaces a timer's schedule, across clocks and from its handler") {
  const queue q = queue::serial();
  const dispatch::timer_source timer{q};
  std::atomic<int> calls{0};
  record log{timer, [&] {
               if (++calls == 1) timer.set(system_clock::now() + 1ms);
             }};
  timer.activate();
  q.sync([&] {
    timer.set(0s, 1us);
    let_ready_work_run();
    timer.set(system_clock::now() + 1h);
  });
  drain(q);
  CHECK(calls == 0);
  timer.set(1ms);
  eventually([&] { return calls == 2; });
  let_ready_work_run();
  timer.cancel();
  CHECK(log.ending() == "1 1 Cxx");
}

TEST_CASE("set, suspend and cancel may race with a timer's firing") {
  for (int round = 0; round < 30; ++round) {
    const dispatch::timer_source timer{queue::global()};
    record log{timer};
    on_threads(3, [&](int thread) {
      timer.activate();
      for (int i = 0; i < 30; ++i) {
        thread == 0 ? timer.set(system_clock::now(), 20us) : timer.set(0s, 10us);
        if (thread == 1) timer.suspend(), timer.resume();
        if (thread == 2 && i == round) timer.cancel();
      }
    });
    const std::string calls = log.ending();
    CHECK(calls.substr(calls.find('C')) == "Cxx");
  }
}

}  // namespace source_test
}  // namespace
