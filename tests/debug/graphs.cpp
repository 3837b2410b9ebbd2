#include <array>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include "arc/dice.hpp"
#include "arc/small_stack.hpp"
#include "debug/probes.hpp"

namespace {
namespace graphs_test {

TEST_CASE("two loops through one object are two cycles, and a doubled edge is one") {
  const auto hub = arc::make<Node>();
  const auto left = arc::make<Node>();
  const auto right = arc::make<Node>();
  hub->first = left;
  left->first = left->second = hub;
  CHECK(cycles() == "Node -> Node -> Node|");
  hub->second = right;
  right->first = hub;
  CHECK(cycles() == "Node -> Node -> Node|Node -> Node -> Node|");
  right->first = left;
  CHECK(cycles() == "Node -> Node -> Node|Node -> Node -> Node -> Node|");
  *left = {};
  CHECK(cycles().empty());
}

TEST_CASE("in any graph the cycles are real, simple and distinct, and cover every cyclic edge") {
  constexpr std::size_t size = 9;
  struct Vertex : arc::object {
    std::array<arc::id, size> to;
  };
  using edge = std::pair<std::size_t, std::size_t>;
  probes::dice dice;
  for (unsigned round = 0; round < 200; ++round) {
    std::array<arc::strong<Vertex>, size> vertices;
    std::map<const void*, std::size_t> number;
    for (std::size_t n = 0; n < size; ++n)
      number[arc::bridge(vertices[n] = arc::make<Vertex>())] = n;
    bool reaches[size][size] = {};
    for (unsigned added = 0; added < round / 5; ++added) {
      const std::size_t from = dice.roll(size);
      const std::size_t to = dice.roll(size);
      vertices[from]->to[to] = vertices[to];
      reaches[from][to] = true;
    }
    for (std::size_t via = 0; via < size; ++via) {
      for (auto& from : reaches) {
        for (std::size_t to = 0; to < size; ++to) from[to] |= from[via] && reaches[via][to];
      }
    }
    std::set<edge> cyclic;
    for (std::size_t from = 0; from < size; ++from) {
      for (std::size_t to = 0; to < size; ++to) {
        if (vertices[from]->to[to] && reaches[to][from]) cyclic.emplace(from, to);
      }
    }

    std::set<edge> covered;
    std::set<std::set<edge>> distinct;
    for (const debug::cycle& found : debug::find_cycles()) {
      const auto objects = found.objects();
      std::set<std::size_t> visited;
      std::set<edge> edges;
      for (std::size_t at = 0; at < objects.size(); ++at) {
        const std::size_t from = number.at(objects[at].address);
        visited.insert(from);
        edges.emplace(from, number.at(objects[(at + 1) % objects.size()].address));
      }
      CHECK(visited.size() == objects.size());
      CHECK(distinct.insert(edges).second);
      covered.insert(edges.begin(), edges.end());
    }
    CHECK((covered == cyclic));
    for (const auto& each : vertices) each->to = {};
  }
}

// Written out, these cycles would have some billions of steps.
TEST_CASE("a long chain whose every link owns the head is analysed on a small stack") {
  static constexpr std::size_t length = 100'000;
  const debug::leak_scope scope;
  const auto head = arc::make<Node>();
  Node* tail = head.get();
  for (std::size_t n = 1; n < length; ++n) {
    const auto link = arc::make<Node>();
    link->second = head;
    std::exchange(tail, link.get())->first = link;
  }
  probes::on_small_stack([] {
    const auto found = debug::find_cycles();
    REQUIRE(found.size() == length - 1);
    CHECK(found.front().size() == length);
    CHECK(found.back().size() == 2);
  });
  head->first.reset();
  CHECK(leaks_in(scope) == "1 Node|");
}

}  // namespace graphs_test
}  // namespace
