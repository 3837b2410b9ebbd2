// Who owns whom, worked out from a snapshot in linear time.
#pragma once

#include <blockarc/debug/heap_owners.hpp>
#include <blockarc/debug/labels.hpp>
#include <blockarc/debug/order.hpp>
#include <blockarc/debug/snapshot.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

struct ownership_graph {
  struct node {
    const object* target;
    std::size_t size;
    std::uint64_t serial;
    std::size_t label;
    bool listed;  // Otherwise it is here only for what it owns, and is no leak.
  };

  /// Something outside the graph that holds a node.
  struct root {
    std::size_t node;
    const char* what;  // A literal, or the type of one of `labels`.
  };

  [[nodiscard]] bool is_inferred(std::size_t from, std::size_t to) const noexcept {
    return std::binary_search(inferred.begin(), inferred.end(), std::pair{from, to});
  }

  std::vector<label> labels;
  std::vector<node> nodes;  // Oldest first.
  // Node n owns owned[first_edge[n]] up to owned[first_edge[n + 1]], and none of them twice.
  std::vector<std::size_t> first_edge;
  std::vector<std::size_t> owned;
  std::vector<std::pair<std::size_t, std::size_t>> inferred;  // Those edges, sorted.
  std::vector<root> roots;                                    // Only for inquiry::holders.
};

class graph_builder {
 public:
  graph_builder(inquiry wanted, std::uintptr_t callers_frames)
      : wanted_(wanted), seen_(take_snapshot(wanted, callers_frames)) {}

  ownership_graph build() {
    sort_objects();
    label_objects();
    find_edges();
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
    bool owns_something = false;
  };
  struct edge {
    std::size_t from;
    std::size_t to;
    bool inferred = false;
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
      if (each.what == seen_object::kind::queue) {
        const std::string& name = queue_at(each.allocation).label;
        current = graph_.labels.size();
        graph_.labels.push_back(
            {name.empty() ? "dispatch::queue" : "dispatch::queue \"" + name + '"',
             {},
             0,
             role::passage,
             true});
      } else if (previous == nullptr || each.name != previous->name ||
                 each.file != previous->file || each.line != previous->line) {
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

  [[nodiscard]] const seen_queue& queue_at(std::uintptr_t address) const noexcept {
    return *std::partition_point(seen_.queues.begin(), seen_.queues.end(), [&](const auto& each) {
      return address_of(each.state) < address;
    });
  }

  void find_edges() {
    std::vector<heap_owners::claimant> claimants;
    for (std::size_t index = 0; index < verdicts_.size(); ++index) {
      const seen_object& each = seen_.objects[index];
      if (each.links.first == each.links.last) continue;
      if (each.what == seen_object::kind::task) {
        claimants.push_back({each.links, index});
      } else if (graph_.labels[verdicts_[index].label].internal) {
        claimants.push_back({each.links});
      } else {
        claimants.push_back({each.links, index, each.serial + 1});
      }
    }
    // A dispute takes edges away, which may cause another. To keep the time linear, the search for
    // a rival is short, and in the end there is none.
    for (unsigned pass = 0;; ++pass) {
      heap_.emplace(seen_.heap, claimants);
      resolve_references();
      if (heap_->rivalries().empty() || !mark_disputes(pass < 4 ? 256 : 0)) return;
      edges_.clear();
      graph_.roots.clear();
    }
  }

  /// Marks each block whose owner does not lead to a rival within `reach` edges. False if none.
  bool mark_disputes(std::size_t reach) {
    std::vector<std::vector<std::size_t>> owned(verdicts_.size());
    for (const edge& each : edges_) owned[each.from].push_back(each.to);
    const auto leads_to = [&](std::size_t owner, std::size_t rival) {
      std::vector<std::size_t> met{owner};
      for (std::size_t next = 0; next < met.size(); ++next) {
        for (const std::size_t each : owned[met[next]]) {
          if (met.size() > reach) return false;
          if (each == rival) return true;
          met.push_back(each);
        }
      }
      return false;
    };
    bool marked = false;
    for (const heap_owners::rivalry& each : heap_->rivalries()) {
      const std::size_t owner = heap_->owner_of(each.block);
      if (owner == no_node || leads_to(owner, each.rival)) continue;
      marked = seen_.heap.blocks[each.block].is_disputed = true;
    }
    return marked;
  }

  /// A reference is an edge from the object that it lies in, if there is one.
  void resolve_references() {
    address_table<object_index> by_target{};
    const scope_exit free_it{[&] { by_target.free(); }};
    for (std::size_t index = 0; index < verdicts_.size(); ++index) {
      by_target.insert(address_of(seen_.objects[index].target)).index = index;
    }
    const auto holders = order_by(seen_.objects, [](const auto& each) { return each.allocation; });
    std::vector<edge> inferred;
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
      const std::size_t index = passed != 0 ? holders[passed - 1].index : no_node;
      if (index == no_node || !contains(index, reference.place)) {
        place_outside(reference.place, target->index, inferred);
      } else if (seen_.objects[index].serial < reference.stamp) {
        edges_.push_back({index, target->index});
      }
    }
    for (const seen_wait& each : seen_.waits) resolve_wait(each, holders, by_target);
    for (const object* each : seen_.autoreleased) {
      if (const object_index* target = by_target.find(address_of(each))) {
        graph_.roots.push_back({target->index, "an autorelease pool"});
      }
    }
    // Last, so that a hook's word for the same edge is the one that counts.
    edges_.insert(edges_.end(), inferred.begin(), inferred.end());
  }

  [[nodiscard]] bool contains(std::size_t index, std::uintptr_t address) const noexcept {
    return address - seen_.objects[index].allocation < seen_.objects[index].size;
  }

  void place_outside(std::uintptr_t handle, std::size_t target, std::vector<edge>& inferred) {
    const std::size_t block = seen_.heap.find(handle);
    const std::size_t owner = block != no_node ? heap_->owner_of(block) : no_node;
    if (owner != no_node) {
      inferred.push_back({owner, target, true});
    } else if (wanted_ != inquiry::holders) {
      return;
    } else if (seen_.map.is_local(handle) || (block != no_node && heap_->is_local(block))) {
      graph_.roots.push_back({target, "a local variable"});
    } else if (seen_.map.is_static(handle) || (block != no_node && heap_->is_static(block))) {
      graph_.roots.push_back({target, "a static variable"});
    } else {
      graph_.roots.push_back({target, "a handle in a container or on another stack"});
    }
  }

  // A task that is merely waiting for its turn will let go by itself, and so closes no cycle.
  void resolve_wait(const seen_wait& wait, const std::vector<keyed_index>& holders,
                    address_table<object_index>& by_target) {
    const auto after = std::partition_point(
        holders.begin(), holders.end(), [&](keyed_index each) { return each.key <= wait.item; });
    const std::uintptr_t keeper =
        wait.queue != nullptr ? address_of(wait.queue) : address_of(wait.group);
    const object_index* from = by_target.find(keeper);
    if (from == nullptr || after == holders.begin() || !contains(after[-1].index, wait.item))
      return;
    if (wait.queue == nullptr || queue_at(keeper).held_up) {
      edges_.push_back({from->index, after[-1].index});
    } else if (wanted_ == inquiry::holders) {
      graph_.roots.push_back(
          {after[-1].index, graph_.labels[verdicts_[from->index].label].type.c_str()});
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
    for (const edge& each : edges_) {  // Its specific values.
      if (seen_.objects[each.from].what == seen_object::kind::queue &&
          role_of(each.to) == role::part) {
        verdicts_[each.to].owner = each.from;
      }
    }
    for (const edge& each : edges_) {
      if (role_of(each.from) != role::part || role_of(each.to) != role::annex) continue;
      verdicts_[each.to].owner = verdicts_[each.from].owner;
    }
  }

  [[nodiscard]] std::size_t stand_in(std::size_t index) const noexcept {
    return verdicts_[index].owner != no_node ? verdicts_[index].owner : index;
  }

  void number_nodes() {
    for (const edge& each : edges_) verdicts_[stand_in(each.from)].owns_something = true;
    graph_.nodes.reserve(verdicts_.size());
    for (std::size_t index = 0; index < verdicts_.size(); ++index) {
      verdict& known = verdicts_[index];
      const role treatment = role_of(index);
      if (treatment == role::annex || (treatment == role::part && known.owner != index)) continue;
      const bool listed =
          treatment != role::passage && (treatment != role::shared || known.has_handle);
      if (!listed && !known.owns_something) continue;
      const seen_object& each = seen_.objects[index];
      known.node = graph_.nodes.size();
      graph_.nodes.push_back({each.target, each.size, each.serial, known.label, listed});
    }
  }

  void list_edges() {
    for (ownership_graph::root& each : graph_.roots) each.node = verdicts_[each.node].node;
    std::erase_if(graph_.roots, [](const auto& each) { return each.node == no_node; });
    for (edge& each : edges_) {
      each = {verdicts_[stand_in(each.from)].node, verdicts_[each.to].node, each.inferred};
      if (wanted_ == inquiry::holders && each.from == no_node && each.to != no_node) {
        graph_.roots.push_back({each.to, "work that the library has pending"});
      }
    }
    std::erase_if(edges_, [](edge each) { return each.from == no_node || each.to == no_node; });
    std::vector<std::size_t> last_owner(graph_.nodes.size(), no_node);
    for (const keyed_index& at : order_by(edges_, [](edge each) { return each.from; })) {
      const auto [from, to, inferred] = edges_[at.index];
      while (graph_.first_edge.size() <= from) graph_.first_edge.push_back(graph_.owned.size());
      if (std::exchange(last_owner[to], from) == from) continue;
      graph_.owned.push_back(to);
      if (inferred) graph_.inferred.emplace_back(from, to);
    }
    graph_.first_edge.resize(graph_.nodes.size() + 1, graph_.owned.size());
    std::sort(graph_.inferred.begin(), graph_.inferred.end());
  }

  const inquiry wanted_;
  snapshot seen_;
  std::optional<heap_owners> heap_;
  std::vector<verdict> verdicts_;
  std::vector<edge> edges_;
  ownership_graph graph_;
};

BLOCKARC_NOINLINE inline ownership_graph build_graph(inquiry wanted) {
  return graph_builder{wanted, stack_position()}.build();
}

/// The stack that is read ends with this frame, which has the caller's registers.
BLOCKARC_NOINLINE inline ownership_graph current_graph(inquiry wanted) {
#if defined(__GNUC__)
  __builtin_unwind_init();
#endif
  const scope_exit for_the_next_query{[] { wipe_dead_frames(); }};
  return build_graph(wanted);
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
