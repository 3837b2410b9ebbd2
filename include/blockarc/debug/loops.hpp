// The cycles of an ownership graph, by Tarjan's search with a stack of its own.
//
// A graph may have exponentially many simple cycles, so this finds a basis of them: one for each
// edge of a strongly connected component that is not in the search tree. The loop of such an edge
// u -> v follows the edges that gave each node its low link, from v to the first ancestor of u,
// and comes back down the tree. Its own edge is the last of it that the search saw, so no two
// loops are the same; and every edge of a component is in one.
//
// Written out, the loops may be of quadratic length in all. So each is kept as just its edge.
#pragma once

#include <blockarc/debug/graph.hpp>

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class loop_search {
 public:
  struct loop {
    std::size_t from;
    std::size_t to;
  };

  explicit loop_search(ownership_graph searched)
      : graph_(std::move(searched)), marks_(graph_.nodes.size()) {
    for (std::size_t root = 0; root < marks_.size(); ++root) {
      if (marks_[root].entered == no_node) search_from(root);
    }
  }

  [[nodiscard]] const ownership_graph& graph() const noexcept { return graph_; }
  [[nodiscard]] const std::vector<loop>& loops() const noexcept { return loops_; }

  /// Whether an edge between these two is part of a cycle.
  [[nodiscard]] bool in_cycle(std::size_t from, std::size_t to) const noexcept {
    return marks_[from].component == marks_[to].component;
  }

  /// Each node owns the next, and the last the first. It starts at the oldest that is not a link.
  [[nodiscard]] std::vector<std::size_t> nodes_of(loop closed) const {
    std::vector<std::size_t> path;
    std::size_t top = closed.to;
    for (; !is_ancestor(top, closed.from); top = marks_[top].toward_root) path.push_back(top);
    const auto climbed = static_cast<std::ptrdiff_t>(path.size());
    for (std::size_t at = closed.from; at != top; at = marks_[at].parent) path.push_back(at);
    path.push_back(top);
    std::reverse(path.begin() + climbed, path.end());

    const auto rank = [this](std::size_t node) {
      return std::pair{is_link(graph_.labels[graph_.nodes[node].label].treatment), node};
    };
    const auto ahead = [&](std::size_t a, std::size_t b) { return rank(a) < rank(b); };
    std::rotate(path.begin(), std::min_element(path.begin(), path.end(), ahead), path.end());
    return path;
  }

 private:
  struct mark {
    std::size_t entered = no_node;  // The descendants are those entered from then until `left`.
    std::size_t left = 0;
    std::size_t low = 0;
    std::size_t toward_root = no_node;  // The edge that gave it `low`.
    std::size_t parent = no_node;
    std::size_t next_edge = 0;
    std::size_t component = no_node;
  };

  [[nodiscard]] bool is_ancestor(std::size_t above, std::size_t node) const noexcept {
    return marks_[above].entered <= marks_[node].entered &&
           marks_[node].entered < marks_[above].left;
  }

  void search_from(std::size_t root) {
    enter(root, no_node);
    for (std::size_t at = root; at != no_node;) {
      mark& here = marks_[at];
      if (here.next_edge == graph_.first_edge[at + 1]) {
        leave(at);
        at = here.parent;
        continue;
      }
      const std::size_t to = graph_.owned[here.next_edge++];
      if (marks_[to].entered == no_node) {
        enter(to, std::exchange(at, to));
      } else if (marks_[to].component == no_node) {
        loops_.push_back({at, to});
        lower(at, marks_[to].entered, to);
      }
    }
  }

  void enter(std::size_t node, std::size_t parent) {
    mark& here = marks_[node];
    here.entered = here.low = clock_++;
    here.parent = parent;
    here.next_edge = graph_.first_edge[node];
    open_.push_back(node);
  }

  void leave(std::size_t node) noexcept {
    mark& here = marks_[node];
    here.left = clock_;
    if (here.low != here.entered) return lower(here.parent, here.low, node);
    for (; here.component == no_node; open_.pop_back()) marks_[open_.back()].component = node;
  }

  void lower(std::size_t node, std::size_t low, std::size_t through) noexcept {
    if (low >= marks_[node].low) return;
    marks_[node].low = low;
    marks_[node].toward_root = through;
  }

  ownership_graph graph_;
  std::vector<mark> marks_;
  std::vector<std::size_t> open_;  // Entered, and not yet given a component.
  std::vector<loop> loops_;
  std::size_t clock_ = 0;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
