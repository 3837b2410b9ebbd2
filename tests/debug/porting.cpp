// What the reports make of coroutines, weak collections, permits and destroy_on.
#include <blockarc/blockarc.hpp>

#include "debug/probes.hpp"

namespace {
namespace porting_test {

namespace dispatch = blockarc::dispatch;

struct Owner : arc::object {
  dispatch::task<> job;
  arc::Block<void()> done;
  arc::weak_set<Node> members;
  arc::weak_key_map<Node, std::vector<arc::id>> by_key;
  arc::weak_value_map<arc::id, Node> by_value;
};

dispatch::task<> keep(arc::id /*held*/) { co_return; }

TEST_CASE("a cycle through a task that has not started is found") {
  const auto owner = arc::make<Owner>();
  owner->job = keep(owner);
  CHECK(cycles() == "Owner -> coroutine -> Owner|");
  owner->job.get();
  CHECK(cycles().empty());
}

dispatch::detached wait_for_handler(arc::strong<Owner> owner) {
  const auto start = [&](const arc::Block<void()>& done) { owner->done = done; };
  co_await dispatch::completion(start);
}

TEST_CASE("a completion handler owns the coroutine that waits for it, until it is called") {
  const debug::leak_scope scope;
  {
    const auto owner = arc::make<Owner>();
    wait_for_handler(owner);
    const std::string found = cycles();
    CHECK((found.starts_with("Owner -> Block") && found.ends_with("-> coroutine -> Owner|")));
    CHECK(debug::find_cycles().size() == 1);
    owner->done();
    CHECK(cycles().empty());
    dispatch::drain_main();
  }
  CHECK(leaks_in(scope).empty());
}

TEST_CASE("cycles through the values and keys of the weak maps are found, and no others") {
  const auto owner = arc::make<Owner>();
  const auto node = arc::make<Node>();
  node->first = owner;
  owner->members.insert(node);
  owner->by_key.set(node, {});
  owner->by_value.set(nullptr, node);
  CHECK(cycles().empty());

  owner->by_key.set(node, {owner});
  CHECK(cycles() == "Owner -> weak_key_map -> Owner|");
  owner->by_key.erase(node);
  owner->by_value.set(owner, node);
  CHECK(cycles() == "Owner -> weak_value_map -> Owner|");
  owner->by_value.erase(owner);

  arc::weak_key_map<Node, arc::id> outside;
  outside.set(node, node);
  CHECK(cycles() == "Node -> association -> Node|");
}

TEST_CASE("the entries of a collection and the record of a destroy_on are not leaks") {
  const auto owner = arc::make<Owner>();
  const debug::leak_scope scope;
  dispatch::destroy_on(owner, dispatch::queue::main());
  {
    const auto node = arc::make<Node>();
    owner->members.insert(node);
    owner->by_key.set(node, {});
    owner->by_value.set(nullptr, node);
  }
  CHECK(leaks_in(scope).empty());
}

TEST_CASE("a permit is a handle to its semaphore") {
  const debug::leak_scope scope;
  const auto permit = dispatch::semaphore{1}.permit();
  CHECK(leaks_in(scope) == "1 dispatch::semaphore|");
}

}  // namespace porting_test
}  // namespace
