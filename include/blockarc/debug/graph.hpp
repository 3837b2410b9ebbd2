// Who owns whom, worked out from a snapshot in linear time.
#pragma once

#include <blockarc/debug/labels.hpp>
#include <blockarc/debug/snapshot.hpp>

#include <cstddef>
#include <cstdint>
#include <map>
#include <tuple>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline constexpr std::size_t no_node = ~std::size_t{0};

struct keyed_index {
  std::uint64_t key;
  std::size_t index;
};

/// The indices of `items`, ordered by `key(item)`. A stable radix sort.
template <class Item, class Key>
std::vector<keyed_index> order_by(const std::vector<Item>& items, Key key) {
  constexpr unsigned digit_bits = 11;
  constexpr std::size_t digit_mask = (std::size_t{1} << digit_bits) - 1;
  const std::size_t count = items.size();
  std::vector<keyed_index> order(count);
  std::vector<keyed_index> spare(count);
  std::uint64_t varying = 0;
  for (std::size_t index = 0; index < count; ++index) {
    order[index] = {key(items[index]), index};
    varying |= order[index].key ^ order[0].key;
  }
  for (unsigned shift = 0; shift < 64; shift += digit_bits) {
    if (((varying >> shift) & digit_mask) == 0) continue;
    std::vector<std::size_t> starts(digit_mask + 1);
    std::size_t* const start = starts.data();
    const keyed_index* const from = order.data();
    keyed_index* const to = spare.data();
    for (std::size_t at = 0; at < count; ++at) ++start[(from[at].key >> shift) & digit_mask];
    std::size_t total = 0;
    for (std::size_t& each : starts) total += std::exchange(each, total);
    for (std::size_t at = 0; at < count; ++at) {
      to[start[(from[at].key >> shift) & digit_mask]++] = from[at];
    }
    order.swap(spare);
  }
  return order;
}

struct ownership_graph {
  struct node {
    const object* target;
    std::size_t size;
    std::uint64_t serial;
    std::size_t label;
  };

  std::vector<label> labels;
  std::vector<node> nodes;  // Oldest first.
  // Node n owns owned[first_edge[n]] up to owned[first_edge[n + 1]], and none of them twice.
  std::vector<std::size_t> first_edge;
  std::vector<std::size_t> owned;
};

class graph_builder {
 public:
  explicit graph_builder(snapshot taken) noexcept : seen_(std::move(taken)) {}

  ownership_graph build() {
    sort_objects();
    label_objects();
    resolve_references();
    fold_parts();
    number_nodes();
    list_edges();
    return std::move(graph_);
  }

 private:
  // Until list_edges(), an object goes by its index in the snapshot.
  struct verdict {
    std::size_t label = 0;
    std::size_t owner = no_node;  // What stands for it, if it is a part.
    std::size_t node = no_node;
    bool has_handle = false;
  };
  struct edge {
    std::size_t from;
    std::size_t to;
  };
  struct object_index {
    std::uintptr_t key;
    std::size_t index;
  };

  enum fixed_label : std::size_t { association_label, monitor_label };

  [[nodiscard]] role role_of(std::size_t index) const noexcept {
    return graph_.labels[verdicts_[index].label].treatment;
  }

  // By age, which is also roughly by address, so that the later steps seldom miss the cache.
  void sort_objects() {
    std::vector<seen_object> sorted;
    sorted.reserve(seen_.objects.size());
    for (const keyed_index& at : order_by(seen_.objects, [](auto& each) { return each.serial; })) {
      sorted.push_back(seen_.objects[at.index]);
    }
    seen_.objects.swap(sorted);
  }

  void label_objects() {
    graph_.labels = {{"association", {}, 0, role::link}, {"synchronized", {}, 0, role::part}};
    verdicts_.resize(seen_.objects.size());
    std::map<std::tuple<std::uintptr_t, std::uintptr_t, unsigned>, std::size_t> known;
    const seen_object* previous = nullptr;
    std::size_t current = 0;
    for (std::size_t index = 0; index < verdicts_.size(); ++index) {
      const seen_object& each = seen_.objects[index];
      if (previous == nullptr || each.name != previous->name || each.file != previous->file ||
          each.line != previous->line) {
        const auto [entry, is_new] = known.try_emplace(
            {reinterpret_cast<std::uintptr_t>(each.name), address_of(each.file), each.line},
            graph_.labels.size());
        if (is_new) graph_.labels.push_back(label_for(each.name(), each.file, each.line));
        current = entry->second;
      }
      verdicts_[index].label = current;
      previous = &each;
    }
  }

  /// A reference is an edge from the object that it lies in, if there is one.
  void resolve_references() {
    address_table<object_index> by_target{};
    const scope_exit free_it{[&] { by_target.free(); }};
    for (std::size_t index = 0; index < verdicts_.size(); ++index) {
      by_target.insert(address_of(seen_.objects[index].target)).index = index;
    }
    const auto holders = order_by(seen_.objects, [](const auto& each) { return each.allocation; });
    std::size_t passed = 0;
    for (const keyed_index& at :
         order_by(seen_.references, [](const auto& each) { return each.place; })) {
      const seen_reference& reference = seen_.references[at.index];
      const object_index* target = by_target.find(address_of(reference.target));
      if (target == nullptr) continue;  // On the stack, a member, or a global block.
      verdict& held = verdicts_[target->index];
      if (reference.kind == holder_kind::handle) held.has_handle = true;
      if (reference.kind == holder_kind::association) held.label = association_label;
      if (reference.kind == holder_kind::monitor) held.label = monitor_label;

      while (passed < holders.size() && holders[passed].key <= at.key) ++passed;
      if (passed == 0) continue;
      const std::size_t index = holders[passed - 1].index;
      const seen_object& holder = seen_.objects[index];
      if (at.key - holder.allocation < holder.size && holder.serial < reference.stamp) {
        edges_.push_back({index, target->index});
      }
    }
  }

  void fold_parts() {
    for (const edge& each : edges_) {
      if (role_of(each.from) != role::owner || role_of(each.to) != role::part) continue;
      verdicts_[each.to].owner = each.from;
      seen_.objects[each.from].size += seen_.objects[each.to].size;
    }
    for (const verdict& part : verdicts_) {
      if (part.owner != no_node) verdicts_[part.owner] = {part.label, part.owner};
    }
    for (const edge& each : edges_) {
      if (role_of(each.from) != role::part || role_of(each.to) != role::annex) continue;
      verdicts_[each.to].owner = verdicts_[each.from].owner;
    }
  }

  [[nodiscard]] bool is_reported(std::size_t index) const noexcept {
    if (role_of(index) == role::annex) return false;
    if (role_of(index) == role::part) return verdicts_[index].owner == index;
    return role_of(index) != role::shared || verdicts_[index].has_handle;
  }

  void number_nodes() {
    graph_.nodes.reserve(verdicts_.size());
    for (std::size_t index = 0; index < verdicts_.size(); ++index) {
      if (!is_reported(index)) continue;
      const seen_object& each = seen_.objects[index];
      verdicts_[index].node = graph_.nodes.size();
      graph_.nodes.push_back({each.target, each.size, each.serial, verdicts_[index].label});
    }
  }

  void list_edges() {
    for (edge& each : edges_) {
      const verdict& from = verdicts_[each.from];
      each = {(from.owner != no_node ? verdicts_[from.owner] : from).node, verdicts_[each.to].node};
    }
    std::erase_if(edges_, [](edge each) { return each.from == no_node || each.to == no_node; });
    std::vector<std::size_t> last_owner(graph_.nodes.size(), no_node);
    for (const keyed_index& at : order_by(edges_, [](edge each) { return each.from; })) {
      const auto [from, to] = edges_[at.index];
      while (graph_.first_edge.size() <= from) graph_.first_edge.push_back(graph_.owned.size());
      if (std::exchange(last_owner[to], from) != from) graph_.owned.push_back(to);
    }
    graph_.first_edge.resize(graph_.nodes.size() + 1, graph_.owned.size());
  }

  snapshot seen_;
  std::vector<verdict> verdicts_;
  std::vector<edge> edges_;
  ownership_graph graph_;
};

inline ownership_graph current_graph(hooks wanted) {
  return graph_builder{take_snapshot(wanted)}.build();
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
