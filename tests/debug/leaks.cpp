#include <map>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "debug/probes.hpp"
#include "support/allocations.hpp"

struct Controller : arc::object {
  arc::Block<void()> action;
};

namespace domain {
template <class T>
struct Model {};
}  // namespace domain

namespace {
namespace leaks_test {

template <class T>
std::string reported_name() {
  const debug::leak_scope scope;
  const auto made = arc::make<T>();
  return scope.leaks().at(0).type;
}

TEST_CASE("live objects are grouped by type, with their count and total size") {
  static_assert(debug::enabled);
  const std::vector<debug::object_group> before = debug::live_objects();
  {
    const auto one = arc::make<Controller>();
    const auto two = arc::make<Controller>();
    const arc::id again = two;
    const Controller on_the_stack;
    const auto all = debug::live_objects();
    REQUIRE(all.size() == before.size() + 1);
    const debug::object_group expected{"Controller", 2, 2 * sizeof(Controller), "", "", 0};
    CHECK(std::count(all.begin(), all.end(), expected) == 1);
    std::ostringstream text;
    text << expected;
    CHECK(text.str() == "2 x Controller, " + std::to_string(expected.size) + " bytes");
  }
  CHECK(debug::live_objects() == before);
}

TEST_CASE("a scope lists what was made in it and still lives") {
  const auto older = arc::make<Node>();
  const debug::leak_scope outer;
  auto first = arc::make<Controller>();
  const debug::leak_scope inner;
  CHECK(inner.leaks().empty());
  arc::Block<void()> global = [] {};
  const arc::unsafe_unretained<Node> counted_by_hand = arc::retain(arc::make<Node>());
  CHECK(leaks_in(outer) == "1 Controller|1 Node|");
  CHECK(leaks_in(inner) == "1 Node|");
  arc::release(counted_by_hand);
  first.reset();
  CHECK(outer.leaks().empty());
}

TEST_CASE("blocks are listed by the line that made them") {
  const debug::leak_scope scope;
  std::vector<arc::Block<int()>> blocks;
  blocks.reserve(5);
  const unsigned line = __LINE__;
  for (int n = 0; n < 3; ++n) blocks.push_back([n] { return n; });
  const arc::stack_block literal{[n = 1] { return n; }};
  const arc::Block<int()>& reference = literal;
  CHECK(leaks_in(scope) == "3 Block|");
  blocks.push_back(reference);
  blocks.push_back(literal);
  const arc::byref<arc::Block<int()>> initialised = [n = 2] { return n; };
  const arc::byref<arc::Block<int()>> assigned;
  assigned = [n = 3] { return n; };

  const auto groups = scope.leaks();
  REQUIRE(leaks_in(scope) == "3 Block|2 Block|1 Block|1 Block|");
  CHECK(groups[0].location == "leaks.cpp:" + std::to_string(line + 1));
  CHECK(groups[0].file == __FILE__);
  CHECK(groups[1].line == line + 2);
  CHECK(groups[2].line == line + 7);
  CHECK(groups[3].line == line + 9);
}

TEST_CASE("a byref is listed while its cell is on the heap") {
  const debug::leak_scope scope;
  {
    const arc::byref<int> number = 1;
    CHECK(scope.leaks().empty());
    const arc::Block<int()> block = [number] { return *number; };
    CHECK(leaks_in(scope) == "1 Block|1 byref|");
  }
  CHECK(scope.leaks().empty());
}

TEST_CASE("an association is listed, and the lock of synchronized is not") {
  static const arc::association_key<int> key;
  const auto owner = arc::make<Node>();
  const debug::leak_scope scope;
  {
    const arc::synchronized lock{owner};
  }
  CHECK(scope.leaks().empty());
  arc::set_associated(owner, key, 1);
  CHECK(leaks_in(scope) == "1 association|");
}

TEST_CASE("types are named as they were written") {
  struct Local {};
  CHECK(reported_name<int>() == "int");
  CHECK(reported_name<const Node>() == "Node");
  CHECK(reported_name<Local>() == "Local");
  CHECK(reported_name<std::string>() == "std::string");
  CHECK(reported_name<domain::Model<Local>>() == "domain::Model<Local>");
  CHECK(reported_name<std::unique_ptr<Node*>>() == "std::unique_ptr<Node*>");
  CHECK(reported_name<std::map<std::string, std::vector<arc::strong<Node>>>>() ==
        "std::map<std::string, std::vector<blockarc::strong<Node>>>");
  [] {
    struct Inner {};
    CHECK(reported_name<std::pair<Local, Inner>>() == "std::pair<Local, Inner>");
  }();
}

TEST_CASE("a pool lists its entries under the same names") {
  const arc::autorelease_pool pool;
  arc::autorelease(arc::make<std::string>());
  arc::autorelease(arc::make<Node>());
  arc::autorelease(arc::Block<int()>([n = 1] { return n; }));
  std::ostringstream text;
  arc::autorelease_pool::print(text);
  for (const char* line : {" std::string\n", " Node\n", " Block\n"}) {
    CHECK(text.str().find(line) != std::string::npos);
  }
}

TEST_CASE("an object is not listed before its constructor returns, nor once it is dying") {
  struct Asking : arc::object {
    Asking(const debug::leak_scope& watched, bool fail) : scope(watched) {
      CHECK(leaks_in(scope) == "1 Node|");
      if (fail) throw std::runtime_error("no");
    }
    ~Asking() override { CHECK(leaks_in(scope) == "1 Node|"); }
    const debug::leak_scope& scope;
    arc::id member = arc::make<Node>();
  };
  const debug::leak_scope scope;
  CHECK_THROWS_AS(static_cast<void>(arc::make<Asking>(scope, true)), std::runtime_error);
  arc::make<Asking>(scope, false).reset();
  CHECK(scope.leaks().empty());
}

TEST_CASE("a query that runs out of memory changes nothing") {
  struct Hooked : Node {
    void visit_references(debug::visitor& /*visit*/) const {}
  };
  const auto node = arc::make<Hooked>();
  node->first = node;
  bool failed = true;
  for (std::size_t n = 0; failed; ++n) {
    std::size_t found = 0;
    {
      const support::fail_allocation guard{n};
      try {
        found = debug::find_cycles().size();
      } catch (const std::bad_alloc&) {
        found = 0;
      }
      failed = guard.fired();
    }
    CHECK(found == (failed ? 0U : 1U));
    CHECK(arc::retain_count(node) == 2);
  }
  node->first.reset();
}

}  // namespace leaks_test
}  // namespace
