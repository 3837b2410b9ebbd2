// Work items, cancellation and delayed tasks.
#include "dispatch/probes.hpp"

#include <algorithm>

namespace {
namespace work_item_test {

using namespace probes;

using dispatch::work_item;

/// Every way to submit an item to `q`, which may use `g`.
std::vector<std::function<void(const work_item&)>> submissions(const queue& q,
                                                               const dispatch::group& g) {
  return {[=](const work_item& item) { q.async(item); },
          [=](const work_item& item) { q.barrier_async(item); },
          [=](const work_item& item) { g.async(q, item); },
          [=](const work_item& item) { g.notify(q, item); },
          [=](const work_item& item) { q.after(1ms, item); },
          [=](const work_item& item) { (void)q.submit(item); },
          [=](const work_item& item) { q.sync(item); },
          [=](const work_item& item) { q.barrier_sync(item); }};
}

TEST_CASE("a work item goes wherever a task does, once") {
  const queue q = queue::concurrent();
  const dispatch::group g;
  const auto ways = submissions(q, g);
  for (std::size_t first = 0; first < ways.size(); ++first) {
    int runs = 0;
    const work_item item{[&] { runs += q.is_current() ? 1 : 100; }};
    CHECK_FALSE(item.wait_for(0s));
    ways[first](item);
    item.wait();
    g.wait();
    for (std::size_t second = 0; second < ways.size(); ++second) {
      CAPTURE(second);
      CHECK(mentions(refusal([&] { ways[second](item); }), "once"));
    }
    CHECK(g.wait_for(0s));
    drain(q);
    CHECK(runs == 1);
  }
}

TEST_CASE("an item that was cancelled before its submission never runs, and holds up nothing") {
  const queue q = queue::concurrent();
  const dispatch::group g;
  for (const auto& submit : submissions(q, g)) {
    const work_item item{[] { FAIL_CHECK("a cancelled item ran"); }};
    item.cancel();
    submit(item);
    CHECK(item.wait_for(0s));
    CHECK(g.wait_for(0s));
  }
  let_ready_work_run();
  drain(q);
}

TEST_CASE("cancel frees the captures at once, here, and completes waits, notifies and groups") {
  const queue q = queue::serial();
  const dispatch::group g;
  std::thread::id freed_on;
  const work_item item{[will = on_destruction([&] { freed_on = std::this_thread::get_id(); })] {
    FAIL_CHECK("a cancelled item ran");
  }};
  q.suspend();
  g.async(q, item);
  item.notify(queue::main(), action(nothing));
  std::thread waiter([&] { item.wait(); });
  CHECK_FALSE(item.is_cancelled());
  item.cancel();
  CHECK(freed_on == std::this_thread::get_id());
  CHECK(item.is_cancelled());
  CHECK(g.wait_for(0s));
  CHECK(dispatch::drain_main() == 1);
  waiter.join();
  item.cancel();
  q.resume();
  drain(q);
}

TEST_CASE("cancelling a running item only marks it") {
  event running{2};
  event cancelled;
  bool saw_it = false;
  std::optional<work_item> item;
  item.emplace([&] {
    running.meet();
    cancelled.wait();
    saw_it = item->is_cancelled();
  });
  queue::global().async(*item);
  running.meet();
  item->cancel();
  CHECK_FALSE(item->wait_for(0s));
  cancelled.set();
  item->wait();
  CHECK(saw_it);
}

TEST_CASE("a cancel that races with the start frees the captures once, and balances the group") {
  const queue q = queue::serial();
  const dispatch::group g;
  std::atomic<int> freed{0};
  for (int i = 0; i < 1000; ++i) {
    const work_item item{[will = on_destruction([&] { ++freed; })] {}};
    i % 2 == 0 ? g.async(q, item) : static_cast<void>(q.after(0s, item));
    for (int pause = 0; pause < i % 5; ++pause) std::this_thread::yield();
    item.cancel();
    item.wait();
    REQUIRE(freed == i + 1);
  }
  CHECK(g.wait_for(30s));
}

TEST_CASE("the destructor of a cancelled capture may use the item, or drop its last handle") {
  std::optional<work_item> item;
  item = queue::global().after(1h, [will = on_destruction([&] {
                                      CHECK(item->is_cancelled());
                                      item->cancel();
                                      item.reset();
                                    })] {});
  item->cancel();
  CHECK_FALSE(item);
}

TEST_CASE("an item that throws still finishes") {
  const work_item item{boom};
  CHECK_THROWS_AS(item(), std::runtime_error);
  CHECK(item.wait_for(0s));
}

TEST_CASE("an item that is dropped unsubmitted frees its captures and notifies") {
  journal log;
  work_item{[will = on_destruction(log.adding("freed "))] {}}.notify(queue::main(),
                                                                     log.adding("notified"));
  dispatch::drain_main();
  CHECK(log.text() == "freed notified");
}

TEST_CASE("after runs no earlier than its deadline, on either clock") {
  const auto steady = steady_clock::now() + 8ms;
  const auto wall = system_clock::now() + 8ms;
  const std::vector<work_item> items{
      queue::serial().after(8ms, [&] { CHECK(steady_clock::now() >= steady); }),
      queue::serial().after(0.008s, [&] { CHECK(steady_clock::now() >= steady); }),
      queue::serial().after(steady, [&] { CHECK(steady_clock::now() >= steady); }),
      queue::serial().after(wall, [&] { CHECK(system_clock::now() >= wall); })};
  for (const work_item& item : items) item.wait();
}

TEST_CASE("delayed tasks with equal deadlines keep their order") {
  const queue q = queue::serial();
  const auto start = steady_clock::now();
  std::vector<std::vector<int>> by_deadline(4);
  for (int i = 0; i < 2000; ++i) {
    auto& order = by_deadline[static_cast<std::size_t>(i % 4)];
    q.after(start + (3 - i % 4) * 2ms, [&order, i] { order.push_back(i); });
  }
  q.after(start + 7ms, action(nothing)).wait();
  for (const auto& order : by_deadline) {
    CHECK(order.size() == 500);
    CHECK(std::is_sorted(order.begin(), order.end()));
  }
}

TEST_CASE("an earlier deadline does not wait behind a later one that was set first") {
  const work_item late = queue::global().after(1h, action(nothing));
  let_ready_work_run();
  CHECK(queue::global().after(1ms, action(nothing)).wait_for(30s));
  CHECK_FALSE(late.wait_for(0s));
  late.cancel();
}

TEST_CASE("a cancelled after frees its captures and lets go of its queue at once") {
  static const dispatch::specific_key<std::shared_ptr<void>> key;
  journal log;
  const work_item item = [&] {
    const queue q = queue::serial();
    q.set_specific(key, on_destruction(log.adding("q")));
    return q.after(system_clock::now() + 1h, [will = on_destruction(log.adding("c"))] {});
  }();
  CHECK(log.text().empty());
  item.cancel();
  CHECK((log.text() == "qc" || log.text() == "cq"));
}

TEST_CASE("a strong self handed to after lives until the delayed task has run, and no longer") {
  journal log;
  auto owner = arc::make<mortal>(log.adding("died"));
  const arc::Block<work_item()> dance = [&log, weak = arc::weak<mortal>(owner)] {
    return queue::main().after(1ms, [&log, strong = weak.lock()] { log.add("ran "); });
  };
  const work_item item = dance();
  owner = nullptr;
  let_ready_work_run();
  CHECK(log.text().empty());
  eventually([] { return dispatch::drain_main() == 1; });
  CHECK(log.text() == "ran died");
}

}  // namespace work_item_test
}  // namespace
