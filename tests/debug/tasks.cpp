// Cycles through waiting tasks, where blocks are said to be made, and what holds a leak.
#include <blockarc/testing.hpp>

#include <chrono>
#include <sstream>
#include <string>
#include <utility>
#include <vector>

#include "debug/probes.hpp"

namespace {

struct Worker : arc::object {
  arc::dispatch::queue line = arc::dispatch::queue::serial("worker");
  arc::dispatch::group group;
};

namespace tasks_test {

namespace dispatch = blockarc::dispatch;
namespace testing = blockarc::testing;
using namespace std::chrono_literals;
using dispatch::queue;
using job = arc::Block<void()>;
using texts = std::vector<std::string>;

std::string here(int line = __builtin_LINE()) { return "tasks.cpp:" + std::to_string(line); }

texts holders_of(const std::string& type, const debug::leak_scope& scope) {
  for (const debug::object_group& each : scope.leaks()) {
    if (each.type == type) return each.held_by;
  }
  return {"no such leak"};
}

#ifdef __linux__
constexpr bool places_variables = true;
#else
constexpr bool places_variables = false;
#endif

TEST_CASE("a task closes a cycle only while its queue, or a target, is suspended") {
  testing::scheduler clock;
  const debug::leak_scope scope;
  const auto worker = arc::make<Worker>();
  const std::string before = leaks_in(scope);
  const std::string at = (worker->line.async([worker] {}), here());
  const std::string loop = "Worker -> dispatch::queue \"worker\" -> task (" + at + ") -> Worker|";
  CHECK(cycles().empty());
  worker->line.suspend();
  CHECK(cycles() == loop);
  CHECK(leaks_in(scope) == before);
  worker->line.resume();
  const queue target = queue::serial();
  worker->line.set_target(target);
  target.suspend();
  CHECK(cycles() == loop);
  const queue former = std::exchange(worker->line, queue::main());
  CHECK(cycles().empty());
  worker->line = former;
  CHECK(cycles() == loop);
  target.resume();
  clock.run_until_idle();
  worker->line.async([worker] {
    worker->line.suspend();
    CHECK(cycles().empty());
    worker->line.resume();
  });
  clock.run_until_idle();
}

TEST_CASE("a work item on a suspended queue, and a specific value, close cycles") {
  testing::scheduler clock;
  const auto worker = arc::make<Worker>();
  const std::string start = "Worker -> dispatch::queue \"worker\" -> ";
  worker->line.suspend();
  const std::string block = (worker->line.after(1s, [worker] {}), block_here());
  clock.advance(1s);
  CHECK(cycles() == start + "dispatch::work_item -> " + block + " -> Worker|");
  worker->line.resume();
  clock.run_until_idle();
  CHECK(cycles().empty());

  static const dispatch::specific_key<arc::id> key;
  worker->line.set_specific(key, worker);
  CHECK(cycles() == start + "association -> Worker|");
  worker->line = queue::main();
  clock.run_until_idle();
  CHECK(arc::retain_count(worker) == 1);
}

TEST_CASE("a notify closes a cycle until its group is empty") {
  testing::scheduler clock;
  {
    const auto worker = arc::make<Worker>();
    worker->group.enter();
    worker->group.notify(worker->line, [watched = arc::weak(worker), raw = worker.get()] {});
    CHECK(cycles().empty());
    const std::string at = (worker->group.notify(worker->line, [worker] {}), here());
    CHECK(cycles() == "Worker -> dispatch::group -> task (" + at + ") -> Worker|");
    worker->group.leave();
    CHECK(cycles().empty());
  }
  clock.run_until_idle();
}

TEST_CASE("a token closes a cycle through a notify, wherever it has been copied or moved to") {
  struct Upload : arc::object {
    dispatch::group_token pending;
  };
  testing::scheduler clock;
  const debug::leak_scope scope;
  {
    const auto upload = arc::make<Upload>();
    const dispatch::group all;
    dispatch::group_token local = all.token();
    all.notify(queue::main(), [watched = arc::weak(upload), raw = upload.get()] {});
    upload->pending = local;
    CHECK(cycles().empty());
    const std::string at = (all.notify(queue::main(), [upload] {}), here());
    const std::string loop = "Upload -> dispatch::group -> task (" + at + ") -> Upload|";
    CHECK(cycles().ends_with(loop));
    local = std::move(upload->pending);
    CHECK(cycles().empty());
    upload->pending = std::move(local);
    CHECK(cycles().ends_with(loop));
    all.enter();
    upload->pending.reset();
    CHECK(cycles().empty());
    all.leave();
  }
  clock.run_until_idle();
  CHECK(scope.leaks().empty());
}

TEST_CASE("a block that the library converts is located in the caller's file") {
  testing::scheduler clock;
  const dispatch::timer_source timer{queue::main()};
  const job made_earlier = [number = 0] { static_cast<void>(number); };
  const debug::leak_scope scope;
  const auto node = arc::make<Node>();
  texts expected;
  expected.push_back(here()), timer.on_event([node] {});
  expected.push_back(here()), queue::main().after(1s, [node] {});
  const dispatch::work_item item = (expected.push_back(here()), dispatch::work_item([node] {}));
  const dispatch::work_item same_block{made_earlier};
  texts found;
  for (const debug::object_group& each : scope.leaks()) {
    if (each.type == "Block") found.push_back(each.location);
  }
  CHECK(found == expected);
  timer.cancel();
  clock.advance(1s);
}

TEST_CASE("a leak says which variable holds it, and through what" *
          doctest::skip(!places_variables)) {
  struct Image : arc::object {};
  static arc::id global;
  const auto older = arc::make<Node>();
  const debug::leak_scope scope;
  {
    const auto image = arc::make<Image>();
    CHECK(holders_of("Image", scope) == texts{"a local variable"});
    const std::string block = (older->first = job([image] {}), block_here());
    global = image;
    const texts all = holders_of("Image", scope);
    CHECK(all.size() == 3);
    CHECK(std::count(all.begin(), all.end(), "a static variable") == 1);
    CHECK(std::count(all.begin(), all.end(), "a local variable -> Node -> " + block) == 1);
  }
  older->first.reset();
  std::ostringstream text;
  text << scope.leaks();
  CHECK(text.str() ==
        "1 x Image, " + std::to_string(sizeof(Image)) + " bytes, held by a static variable\n");
  global.reset();
}

TEST_CASE("a leak says which cycle, task, pool, container or count holds it") {
  struct Image : arc::object {};
  testing::scheduler clock;
  const debug::leak_scope scope;
  {
    const auto node = arc::make<Node>();
    node->first = node;
    node->second = arc::make<Image>();
    CHECK(holders_of("Image", scope) == texts{"a cycle through Node"});
    CHECK(holders_of("Node", scope).empty());
    node->first.reset();
  }
  const std::string at = (queue::main().async([image = arc::make<Image>()] {}), here());
  CHECK(holders_of("Image", scope) == texts{"dispatch::queue \"main\" -> task (" + at + ')'});
  clock.run_until_idle();
  const std::string block = (queue::main().after(1s, [kept = arc::make<Image>()] {}), block_here());
  CHECK(holders_of("Image", scope) == texts{"dispatch::work_item -> " + block});
  clock.advance(1s);
  {
    const arc::autorelease_pool pool;
    arc::autorelease(arc::make<Image>());
    CHECK(holders_of("Image", scope) == texts{"an autorelease pool"});
  }
  {
    const std::vector<arc::id> list{arc::make<Image>()};
    CHECK(holders_of("Image", scope) == texts{"a handle in a container or on another stack"});
  }
  void* context = arc::bridge_retained(arc::make<Image>());
  CHECK(holders_of("Image", scope) == texts{"a count that no handle owns"});
  arc::bridge_transfer<Image>(context).reset();
}

TEST_CASE("a long list is held by what holds its head") {
  const debug::leak_scope scope;
  arc::id head = arc::make<int>();
  for (int count = 0; count < 10; ++count) {
    const auto node = arc::make<Node>();
    node->first = std::exchange(head, node);
  }
  void* context = arc::bridge_retained(std::exchange(head, nullptr));
  const std::string top = "a count that no handle owns";
  CHECK(holders_of("Node", scope) == texts{top});
  CHECK(holders_of("int", scope) == texts{top + " -> Node -> ... -> Node -> Node -> Node -> Node"});
  arc::bridge_transfer<Node>(context).reset();
}

TEST_CASE("hunt fails a seed that leaks, and shows the cycle") {
  std::vector<arc::weak<Node>> made;
  std::string block;
  const auto request = [&](bool fixed) {
    return [&, fixed](testing::scheduler& clock) {
      const auto node = arc::make<Node>();
      made.emplace_back(node);
      queue::global().async(job([&] { block = block_here(), node->first = job([node] {}); }));
      queue::global().async(job([&] { node->first.reset(); }));
      clock.run_until_idle();
      if (fixed) node->first.reset();
    };
  };
  CHECK(testing::hunt(20, request(true)));
  CHECK(testing::explore(20, request(false)));
  const auto result = testing::hunt(100, request(false));
  CHECK(result.reason.starts_with("it leaks:"));
  CHECK(result.reason.ends_with("bytes\n  cycle: Node -> " + block + " -> Node"));
  for (const auto& each : made) {
    if (const auto node = each.lock()) node->first.reset();
  }
}

TEST_CASE("hunt does not take a singleton, a last value or an autoreleased one for a leak") {
  arc::id singleton;
  arc::id latest;
  CHECK(testing::hunt(5, [&] {
    if (!singleton) singleton = arc::make<Node>();
    latest = arc::make<Node>();
    arc::autorelease(arc::make<Node>());
  }));
}

TEST_CASE("what a notify holds is no leak while a timer might have released it") {
  std::vector<dispatch::group> groups(3);
  CHECK(testing::hunt(3, [&](testing::scheduler& clock) {
    const dispatch::group& group = groups.at(static_cast<std::size_t>(clock.seed()));
    group.enter();
    queue::main().after(1h, job([group] { group.leave(); }));
    group.notify(queue::main(), job([held = arc::make<Node>()] {}));
  }));
  const testing::scheduler drops_the_notifications;
  for (const dispatch::group& each : groups) each.leave();
}

}  // namespace tasks_test
}  // namespace
