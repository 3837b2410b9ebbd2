// What keeps alive the objects that are in no cycle.
#pragma once

#include <blockarc/debug/loops.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <set>
#include <string>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

/// Gives each node a shortest path from something that needs no holder: a variable, a cycle, or a
/// node that nothing in the graph owns.
class holder_search {
 public:
  explicit holder_search(ownership_graph searched)
      : loops_(std::move(searched)), marks_(graph().nodes.size()) {
    for_each_edge([&](std::size_t from, std::size_t to) {
      marks_[to].is_owned = true;
      if (loops_.in_cycle(from, to)) marks_[to].in_cycle = true;
    });
    for (const ownership_graph::root& each : graph().roots) marks_[each.node].is_owned = true;
    for (std::size_t node = 0; node < marks_.size(); ++node) {
      if (marks_[node].in_cycle) begin_at(node, "a cycle through ");
    }
    for (const ownership_graph::root& each : graph().roots) begin_at(each.node, each.what, true);
    for (std::size_t node = 0; node < marks_.size(); ++node) {
      if (!marks_[node].is_owned) begin_at(node, is_listed(node) ? by_hand : "", is_listed(node));
    }
    for (std::size_t next = 0; next < order_.size(); ++next) {
      const std::size_t from = order_[next];
      for (std::size_t at = graph().first_edge[from]; at < graph().first_edge[from + 1]; ++at) {
        mark& to = marks_[graph().owned[at]];
        if (to.top != no_node) continue;
        to.top = marks_[from].top;
        to.parent = from;
        order_.push_back(graph().owned[at]);
      }
    }
  }

  [[nodiscard]] const ownership_graph& graph() const noexcept { return loops_.graph(); }

  /// For each label, a few of the holders of its nodes from `serial` on.
  [[nodiscard]] std::vector<std::vector<std::string>> by_label(std::uint64_t serial) const {
    std::vector<std::vector<std::string>> all(graph().labels.size());
    const auto wanted = [&](std::size_t node) {
      const ownership_graph::node& held = graph().nodes[node];
      return held.serial >= serial && !marks_[node].in_cycle &&
             all[held.label].size() < most_listed;
    };
    const auto add = [&](std::size_t node, std::string text) {
      std::vector<std::string>& list = all[graph().nodes[node].label];
      if (std::count(list.begin(), list.end(), text) == 0) list.push_back(std::move(text));
    };
    std::set<std::pair<std::size_t, std::size_t>> seen;
    for_each_edge([&](std::size_t from, std::size_t to) {
      const std::pair kinds{graph().nodes[from].label, graph().nodes[to].label};
      // A list of leaked nodes is held by whatever holds its head.
      if (kinds.first == kinds.second && graph().nodes[from].serial >= serial &&
          !marks_[from].in_cycle) {
        return;
      }
      if (wanted(to) && seen.insert(kinds).second) add(to, path_to(from));
    });
    for (const ownership_graph::root& each : graph().roots) {
      if (wanted(each.node)) add(each.node, each.what);
    }
    for (std::size_t node = 0; node < marks_.size(); ++node) {
      if (!marks_[node].is_owned && wanted(node)) add(node, by_hand);
    }
    return all;
  }

 private:
  static constexpr std::size_t most_listed = 3;
  static constexpr std::size_t longest_path = 4;
  static constexpr const char* by_hand = "a count that no handle owns";

  struct mark {
    std::size_t top = no_node;  // Where its path begins.
    std::size_t parent = no_node;
    const char* cause = "";  // Of a top.
    bool cause_owns = false;
    bool is_owned = false;
    bool in_cycle = false;
  };

  template <class Visit>
  void for_each_edge(Visit visit) const {
    for (std::size_t from = 0; from < marks_.size(); ++from) {
      for (std::size_t at = graph().first_edge[from]; at < graph().first_edge[from + 1]; ++at) {
        visit(from, graph().owned[at]);
      }
    }
  }

  [[nodiscard]] bool is_listed(std::size_t node) const noexcept {
    return graph().nodes[node].listed;
  }

  void begin_at(std::size_t node, const char* cause, bool owns = false) {
    mark& here = marks_[node];
    if (here.top != no_node) return;
    here.top = node;
    here.cause = cause;
    here.cause_owns = owns;
    order_.push_back(node);
  }

  [[nodiscard]] std::string name(std::size_t node) const {
    const label& shown = graph().labels[graph().nodes[node].label];
    return caption(shown.type, short_location(shown.file, shown.line));
  }

  [[nodiscard]] std::string path_to(std::size_t node) const {
    const std::size_t top = marks_[node].top;
    std::string rest;
    for (std::size_t steps = 0; node != top && steps < longest_path; ++steps) {
      rest.insert(0, " -> " + name(node));
      node = marks_[node].parent;
    }
    const mark& start = marks_[top];
    return start.cause + ((start.cause_owns ? " -> " : "") + name(top)) +
           (node != top ? " -> ..." : "") + rest;
  }

  loop_search loops_;
  std::vector<mark> marks_;
  std::vector<std::size_t> order_;  // Breadth first.
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
