// Retain cycles, as a list and as a picture.
#pragma once

#include <blockarc/debug/loops.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <ostream>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace debug {
class cycle;
}

namespace detail {
inline std::vector<debug::cycle> cycles_since(std::uint64_t serial);
}

namespace debug {

/// One object of a cycle.
struct object_info {
  std::string type;
  std::string location;           ///< For a block, such as `controller.cpp:42`; otherwise empty.
  std::size_t size = 0;           ///< In bytes.
  const void* address = nullptr;  ///< What bridge() gives for it. It may have died since.
  bool inferred = false;          ///< Whether track_heap.hpp inferred that it owns the next.

  /// A structured binding names the first four members.
  template <std::size_t Index>
  [[nodiscard]] auto& get() noexcept {
    return std::get<Index>(std::tie(type, location, size, address));
  }
  template <std::size_t Index>
  [[nodiscard]] auto& get() const noexcept {
    return std::get<Index>(std::tie(type, location, size, address));
  }
};

/// Objects that keep each other alive. It owns none of them, and stays valid when they die.
class cycle {
 public:
  /// Each owns the next, and the last owns the first.
  [[nodiscard]] std::vector<object_info> objects() const {
    const detail::ownership_graph& graph = search_->graph();
    std::vector<object_info> result;
    const std::vector<std::size_t> path = search_->nodes_of(loop_);
    for (std::size_t at = 0; at < path.size(); ++at) {
      const detail::ownership_graph::node& node = graph.nodes[path[at]];
      const detail::label& label = graph.labels[node.label];
      result.push_back({label.type, detail::short_location(label.file, label.line), node.size,
                        node.target, graph.is_inferred(path[at], path[(at + 1) % path.size()])});
    }
    return result;
  }

  /// The number of objects, at least 1. Takes time in proportion.
  [[nodiscard]] std::size_t size() const { return search_->nodes_of(loop_).size(); }

  /// `Controller -> Block (controller.cpp:42) -> byref -> Controller`
  [[nodiscard]] std::string to_string() const {
    const std::vector<object_info> all = objects();
    std::string text;
    for (const object_info& each : all) {
      text +=
          detail::caption(each.type, each.location) + (each.inferred ? " -[inferred]-> " : " -> ");
    }
    return text += detail::caption(all.front().type, all.front().location);
  }

  friend std::ostream& operator<<(std::ostream& stream, const cycle& found) {
    return stream << found.to_string();
  }

 private:
  friend std::vector<cycle> detail::cycles_since(std::uint64_t serial);

  cycle(std::shared_ptr<const detail::loop_search> search, detail::loop_search::loop loop) noexcept
      : search_(std::move(search)), loop_(loop) {}

  std::shared_ptr<const detail::loop_search> search_;
  detail::loop_search::loop loop_;
};

/// Writes a line for each.
inline std::ostream& operator<<(std::ostream& stream, const std::vector<cycle>& cycles) {
  for (const cycle& each : cycles) stream << each << '\n';
  return stream;
}

/// The strong cycles among live objects, whether or not the program can still reach them. Every
/// reference that is part of a cycle is in some entry; a loop that only combines pieces of those
/// listed is left out. Calls the visit_references() of each object that has one.
[[nodiscard]] inline std::vector<cycle> find_cycles() {
  detail::wipe_dead_frames();
  return detail::cycles_since(0);
}

}  // namespace debug

namespace detail {

/// Those that have an object with that serial or a later one.
inline std::vector<debug::cycle> cycles_since(std::uint64_t serial) {
  const auto search = std::make_shared<const loop_search>(current_graph(inquiry::edges));
  const auto is_new = [&](std::size_t node) {
    return search->graph().nodes[node].serial >= serial;
  };
  std::vector<debug::cycle> cycles;
  cycles.reserve(search->loops().size());
  for (const loop_search::loop each : search->loops()) {
    if (serial != 0) {
      const std::vector<std::size_t> path = search->nodes_of(each);
      if (std::none_of(path.begin(), path.end(), is_new)) continue;
    }
    cycles.push_back({search, each});
  }
  return cycles;
}

inline std::string dot_attributes(const label& shown) {
  std::string text = "label=\"";
  for (const char c : caption(shown.type, short_location(shown.file, shown.line))) {
    if (c == '"' || c == '\\') text += '\\';
    text += c;
  }
  return text + (is_link(shown.treatment) ? "\", style=rounded" : "\"");
}

}  // namespace detail

namespace debug {

/// Writes the live objects and who owns whom for Graphviz, with the cycles in red and inferred
/// edges dashed.
inline void write_dot(std::ostream& stream) {
  detail::wipe_dead_frames();
  const detail::loop_search search{detail::current_graph(detail::inquiry::edges)};
  const detail::ownership_graph& graph = search.graph();
  std::vector<std::string> attributes;
  attributes.reserve(graph.labels.size());
  for (const detail::label& each : graph.labels) attributes.push_back(detail::dot_attributes(each));
  // Not the stream's own formatting, which may group digits.
  const auto name = [](std::size_t node) { return 'n' + std::to_string(node); };

  stream << "digraph ownership {\n  rankdir=LR;\n  node [shape=box, fontname=\"Helvetica\"];\n";
  for (std::size_t from = 0; from < graph.nodes.size(); ++from) {
    std::string edges;
    bool cyclic = false;
    for (std::size_t at = graph.first_edge[from]; at < graph.first_edge[from + 1]; ++at) {
      const bool marked = search.in_cycle(from, graph.owned[at]);
      cyclic = cyclic || marked;
      edges += "  " + name(from) + " -> " + name(graph.owned[at]);
      if (graph.is_inferred(from, graph.owned[at])) edges += " [style=dashed, label=inferred]";
      edges += marked ? " [color=red, penwidth=2];\n" : ";\n";
    }
    stream << "  " << name(from) << " [" << attributes[graph.nodes[from].label]
           << (cyclic ? ", color=red, penwidth=2];\n" : "];\n") << edges;
  }
  stream << "}\n";
}

}  // namespace debug
}  // namespace BLOCKARC_ABI
}  // namespace blockarc

template <>
struct std::tuple_size<blockarc::debug::object_info> : std::integral_constant<std::size_t, 4> {};

template <std::size_t Index>
struct std::tuple_element<Index, blockarc::debug::object_info>
    : std::remove_reference<decltype(std::declval<blockarc::debug::object_info&>().get<Index>())> {
};
