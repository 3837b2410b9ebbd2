// What the reports make of coroutines, weak collections, permits and destroy_on.
#include <blockarc/blockarc.hpp>

#include "debug/probes.hpp"

namespace {

namespace dispatch = blockarc::dispatch;

struct Port : arc::object {
  dispatch::task<> job;
  arc::Block<void()> done;
  arc::weak_set<Node> members;
  arc::weak_key_map<Node, std::vector<arc::id>> by_key;
  arc::weak_value_map<arc::id, Node> by_value;
};

dispatch::task<> hold_on_to(arc::id /*held*/) { co_return; }

TEST_CASE("a cycle through a task that has not started is found") {
  const auto port = arc::make<Port>();
  port->job = hold_on_to(port);
  CHECK(cycles() == "Port -> coroutine -> Port|");
  port->job.get();
  CHECK(cycles().empty());

  std::vector<dispatch::task<>> jobs;
  jobs.push_back(hold_on_to(nullptr));
  jobs.push_back(hold_on_to(port));
  port->job = dispatch::when_all(std::move(jobs));
  CHECK(cycles() == "Port -> coroutine -> coroutine -> coroutine -> Port|");
  port->job.get();
  CHECK(cycles().empty());
}

dispatch::detached wait_for_handler(arc::strong<Port> port) {
  const auto start = [&](const arc::Block<void()>& done) { port->done = done; };
  co_await dispatch::completion(start);
}

TEST_CASE("a completion handler owns the coroutine that waits for it, until it is called") {
  const debug::leak_scope scope;
  {
    const auto port = arc::make<Port>();
    wait_for_handler(port);
    const std::string found = cycles();
    CHECK((found.starts_with("Port -> Block (porting.cpp:") &&
           found.ends_with("-> coroutine -> Port|")));
    CHECK(debug::find_cycles().size() == 1);
    port->done();
    CHECK(cycles().empty());
    dispatch::drain_main();
  }
  CHECK(leaks_in(scope).empty());
}

TEST_CASE("cycles through the values and keys of the weak maps are found, and no others") {
  const auto port = arc::make<Port>();
  const auto node = arc::make<Node>();
  node->first = port;
  port->members.insert(node);
  port->by_key.set(node, {});
  port->by_value.set(nullptr, node);
  CHECK(cycles().empty());

  port->by_key.set(node, {port});
  CHECK(cycles() == "Port -> weak_key_map -> Port|");
  port->by_key.erase(node);
  port->by_value.set(port, node);
  CHECK(cycles() == "Port -> weak_value_map -> Port|");
  port->by_value.erase(port);

  arc::weak_key_map<Node, arc::id> outside;
  outside.set(node, node);
  CHECK(cycles() == "Node -> association -> Node|");
}

TEST_CASE("the entries of a collection and the record of a destroy_on are not leaks") {
  const auto port = arc::make<Port>();
  const debug::leak_scope scope;
  dispatch::destroy_on(port, dispatch::queue::main());
  {
    const auto node = arc::make<Node>();
    port->members.insert(node);
    port->by_key.set(node, {});
    port->by_value.set(nullptr, node);
  }
  CHECK(leaks_in(scope).empty());
}

TEST_CASE("an object owns the queue that it is to be destroyed on") {
  static const dispatch::specific_key<arc::id> owner;
  const auto first = dispatch::queue::serial("first");
  const auto second = dispatch::queue::serial("second");
  auto node = arc::make<Node>();
  first.set_specific(owner, node);
  dispatch::destroy_on(node, first);
  CHECK(cycles() == "Node -> destroy_on -> dispatch::queue \"first\" -> association -> Node|");

  dispatch::destroy_on(node, second);
  CHECK(cycles().empty());
  first.set_specific(owner, nullptr);
  second.suspend();
  node = nullptr;
  CHECK(cycles().empty());
  second.resume();
  second.sync([] {});
}

TEST_CASE("a permit is a handle to its semaphore") {
  const debug::leak_scope scope;
  const auto permit = dispatch::semaphore{1}.permit();
  CHECK(leaks_in(scope) == "1 dispatch::semaphore|");
}

}  // namespace
