// Which tasks a join, or a wait for a group, runs itself.
#include "dispatch/probes.hpp"

#include <numeric>

namespace {
namespace join_test {

using namespace probes;

using ending = void (dispatch::group::*)() const;

int count_leaves(int depth, const queue& q, ending end, census& threads) {
  threads.note();
  if (depth == 0) return 1;
  const dispatch::group g;
  int halves[2] = {};
  for (int& half : halves) g.async(q, [&] { half = count_leaves(depth - 1, q, end, threads); });
  (g.*end)();
  return halves[0] + halves[1];
}

TEST_CASE("recursion with join needs no thread but the caller's") {
  with_pool({.width = 1}, [] {
    census threads;
    const busy_workers busy{1};
    CHECK(count_leaves(10, queue::global(), &dispatch::group::join, threads) == 1024);
#ifdef __linux__  // Elsewhere a busy worker on a busy machine may be taken for a blocked one.
    CHECK(threads.count() == 1);
#endif
  });
}

TEST_CASE("recursion with join or wait finishes at any limit on threads, on any concurrent queue") {
  for (const dispatch::options limits : {dispatch::options{1, 1}, {2, 2}, {4, 12}}) {
    with_pool(limits, [] {
      census threads;
      for (const queue& q : {queue::global(), queue::concurrent("", queue::concurrent())}) {
        for (const ending end : {&dispatch::group::join, &dispatch::group::wait}) {
          as_task(q, [&] { CHECK(count_leaves(7, q, end, threads) == 128); });
        }
      }
    });
  }
}

int descend(int depth) {
  if (depth == 0) return 0;
  const dispatch::group g;
  volatile char ballast[8192] = {};
  int below = 0;
  g.async(queue::global(), [&] { below = descend(depth - 1); });
  g.join();
  return below + 1 + ballast[depth];
}

TEST_CASE("a recursion of joins that is too deep for one stack goes on in another thread") {
  with_pool({.width = 1}, [] { as_task(queue::global(), [] { CHECK(descend(2500) == 2500); }); });
}

TEST_CASE("join runs its group's tasks in order, and no others, however they are mixed") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    for (const int count : {3, 500}) {
      const dispatch::group groups[3];
      std::vector<int> ran[3];
      as_task(queue::global(), [&] {
        for (int i = 0; i < 3 * count; ++i) {
          groups[i % 3].async(queue::global(), [&, i] { ran[i % 3].push_back(i / 3); });
        }
        groups[1].join();
        CHECK((ran[0].empty() && ran[2].empty()));
      });
      for (const dispatch::group& g : groups) g.wait();
      std::vector<int> expected(static_cast<std::size_t>(count));
      std::iota(expected.begin(), expected.end(), 0);
      for (const std::vector<int>& each : ran) CHECK(each == expected);
    }
  });
}

TEST_CASE("a joined task has its own queue, pool and exceptions, and none of the caller's rights") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    escapes log;
    const queue table = queue::concurrent("table");
    const queue low = queue::global(dispatch::priority::low);
    as_task(table, [&] {
      const dispatch::group g;
      g.async(low, [&] {
        CHECK((low.is_current() && !table.is_current()));
        (void)arc::autorelease(arc::make<mortal>(log.adding("released;")));
        boom();
      });
      g.async(
          low, dispatch::work_item{[&] {
            table.barrier_async(action(nothing));
            log.add(deadlock([&] { table.sync(action(nothing)); }).empty() ? "in;" : "refused;");
          }});
      g.join();
      CHECK(table.is_current());
    });
    CHECK(log.text() == "global.low:boom;released;refused;");
  });
}

TEST_CASE("join waits for entries and for tasks of other queues, and leaves those to workers") {
  const dispatch::group g;
  std::thread::id runner;
  bool left = false;
  g.enter();
  g.async(queue::serial(), [&] {
    runner = std::this_thread::get_id();
    queue::global().async([&] { left = true, g.leave(); });
  });
  g.join();
  CHECK(left);
  CHECK(runner != std::this_thread::get_id());
}

TEST_CASE("a wait runs none of its group's tasks while a thread can be had") {
  with_pool({.width = 1}, [] {
    as_task(queue::global(), [] {
      const dispatch::group g;
      std::thread::id runner;
      g.async(queue::global(), [&] { runner = std::this_thread::get_id(); });
      g.wait();
      CHECK(runner != std::this_thread::get_id());
    });
  });
}

TEST_CASE("with no thread to be had, a wait runs what it is waiting for and nothing else") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    const queue serial = queue::serial("", queue::serial());
    const queue table = queue::concurrent();
    const dispatch::group others;
    journal log;
    as_task(queue::global(), [&] {
      const dispatch::group g;
      others.async(queue::global(), log.adding("?"));
      others.async(queue::serial(), log.adding("?"));
      others.async(table, log.adding("?"));
      serial.async(log.adding("earlier;"));
      g.async(serial, log.adding("serial;"));
      others.async(serial, log.adding("?"));
      g.wait();
      g.async(table, log.adding("table;"));
      g.wait();
      const dispatch::work_item item{log.adding("item;")};
      queue::global().async(item);
      item.wait();
      CHECK(log.text() == "earlier;serial;table;item;");
    });
    others.wait();
  });
}

TEST_CASE("a thread that was already waiting when the pool ran out of threads runs its tasks") {
  with_pool({.width = 1, .max_threads = 1}, [] {
    event release;
    const dispatch::group g;
    bool ran = false;
    queue::global().async([&, entry = g.token()]() mutable {
      std::this_thread::sleep_for(2ms);  // Either order is right; this makes the harder one likely.
      g.async(queue::global(), [&] { ran = true; });
      entry.reset();
      release.wait();
    });
    g.wait();
    CHECK(ran);
    release.set();
    as_task(queue::global(), nothing);
  });
}

TEST_CASE("a wait inside a queue with a pending barrier runs the work that the barrier keeps out") {
  const queue parent = queue::concurrent("parent");
  const queue child = queue::serial("child", parent);
  journal log;
  parent.sync([&] {
    const dispatch::group g;
    parent.barrier_async(log.adding("B"));
    g.async(child, log.adding("1"));
    g.wait();
  });
  drain(parent);
  CHECK(log.text() == "1B");
}

}  // namespace join_test
}  // namespace
