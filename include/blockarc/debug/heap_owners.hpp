// Whose each block of the heap is.
//
// A block belongs to an object if that object leads to it, through other blocks or directly, and
// nothing else does. Three things refine that:
//
//   - A block that has a certain link ignores its other ones, which are then back pointers.
//   - A stack is full of dead words, and so cannot simply count as one more owner. It keeps a block
//     from an object where the object's pointer is suspect anyway: the block is the older of the
//     two, or the pointer may be a std::weak_ptr, or the stack has a certain link.
//   - Otherwise a bare pointer to a block that the stack leads to is disputed: it may own the block
//     or point back. Without optimisation, the stack's word is nearly always a variable, and wins.
//     With it, that would hide most cycles through a unique_ptr. So only the handles to objects
//     older than the block are left out, which is what a parent that was given its child holds.
#pragma once

#include <blockarc/debug/heap_scan.hpp>

#include <cstddef>
#include <cstdint>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

class heap_owners {
 public:
  /// An object or a task whose memory may have the program's own pointers in it.
  struct claimant {
    std::size_t index;
    std::uint64_t serial;  // For a task, the largest: it is younger than all that it has captured.
    link_run links;
  };

  heap_owners(heap_view& view, const std::vector<claimant>& claimants)
      : view_(view), facts_(view.blocks.size()) {
    for (const claimant& each : claimants) {
      // A pimpl, or a member container's first memory.
      for_each(each.links, [&](heap_link& link) {
        const std::uint64_t maker = view.blocks[link.block].maker;
        if (maker != 0 && maker - 1 == each.serial) link.kind = link_kind::certain;
      });
      note_certain(each.links);
    }
    for_each(view.from_statics, [](heap_link& link) { link.kind = link_kind::certain; });
    note_certain(view.from_statics);
    for (const seen_block& each : view.blocks) note_certain(each.links);

    for (std::size_t index = 0; index < facts_.size(); ++index) {
      // A vector's memory is no node.
      for_each(view.blocks[index].links, [&](heap_link& link) {
        if (link.kind == link_kind::chained && facts_[index].has_certain_link) {
          link.kind = link_kind::possible;
        }
      });
    }

    spread(view.from_statics, [](facts& block, heap_link /*link*/, const facts& /*from*/) {
      return !std::exchange(block.from_statics, true);
    });
    spread(view.from_stack, [](facts& block, heap_link link, const facts& /*from*/) {
      block.held_by_stack = block.held_by_stack || link.kind == link_kind::certain;
      return !std::exchange(block.from_stack, true);
    });
    for (const claimant& each : claimants) claim(each);
  }

  /// The index of the claimant that owns, through `block`, the object with that serial; or
  /// `no_node`.
  [[nodiscard]] std::size_t owner_of(std::size_t block, std::uint64_t serial) const noexcept {
    const facts& known = facts_[block];
    return known.contested || serial < known.first_serial ? no_node : known.owner;
  }

  [[nodiscard]] bool is_static(std::size_t block) const noexcept {
    return facts_[block].from_statics;
  }

 private:
  struct facts {
    std::size_t owner = no_node;
    std::uint64_t first_serial = 0;  // Of the objects to which its handles are edges.
    bool contested = false;
    bool has_certain_link = false;
    bool from_statics = false;
    bool from_stack = false;
    bool held_by_stack = false;
  };

  template <class Visit>
  void for_each(link_run run, Visit visit) {
    for (std::size_t at = run.first; at != run.last; ++at) visit(view_.links[at]);
  }

  void note_certain(link_run run) {
    for_each(run, [&](heap_link link) {
      if (link.kind == link_kind::certain) facts_[link.block].has_certain_link = true;
    });
  }

  /// Follows links from `start`, and goes on from each block for which `enter` says so.
  template <class Enter>
  void spread(link_run start, Enter enter) {
    const facts outside;
    for (pending_.assign(1, no_node); !pending_.empty();) {
      const std::size_t from = pending_.back();
      pending_.pop_back();
      const link_run run = from == no_node ? start : view_.blocks[from].links;
      for_each(run, [&](heap_link link) {
        facts& block = facts_[link.block];
        if (block.has_certain_link && link.kind != link_kind::certain) return;
        if (enter(block, link, from == no_node ? outside : facts_[from]))
          pending_.push_back(link.block);
      });
    }
  }

  // A block is entered by its first claimant, again if that finds an undisputed way to it, and by
  // its second, so this takes linear time in all.
  void claim(const claimant& who) {
    spread(who.links, [&](facts& block, heap_link link, const facts& from) {
      if (block.from_statics || block.contested) return false;
      const std::uint64_t stamp = view_.blocks[link.block].stamp;
      const bool disputed = block.from_stack && link.kind == link_kind::possible;
      const bool suspect = block.held_by_stack || link.kind == link_kind::doubtful ||
                           stamp <= who.serial || (disputed && stack_is_tidy);
      if (link.kind != link_kind::certain && block.from_stack && suspect) return false;
      const std::uint64_t first = disputed && from.first_serial == 0 ? stamp : from.first_serial;
      if (block.owner == who.index) return first == 0 && std::exchange(block.first_serial, 0) != 0;
      block.first_serial = first;
      block.contested = std::exchange(block.owner, who.index) != no_node;
      return true;
    });
  }

#ifdef __OPTIMIZE__
  static constexpr bool stack_is_tidy = false;
#else
  static constexpr bool stack_is_tidy = true;
#endif

  heap_view& view_;
  std::vector<facts> facts_;
  std::vector<std::size_t> pending_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
