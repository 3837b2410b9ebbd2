// Whose each block of the heap is.
//
// A block belongs to an object if that object leads to it, through other blocks or directly, and
// nothing else does. Two things refine that:
//
//   - A block that has a certain link ignores its other ones, which are then back pointers.
//   - A stack is full of dead words, and so cannot simply count as one more owner. It keeps a block
//     from an object only where the object's pointer is suspect anyway: the block is the older of
//     the two, or the pointer may be a std::weak_ptr, or the stack has a certain link.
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

    spread(view.from_statics, [](facts& block, heap_link /*link*/) {
      return !std::exchange(block.from_statics, true);
    });
    spread(view.from_stack, [](facts& block, heap_link link) {
      block.held_by_stack = block.held_by_stack || link.kind == link_kind::certain;
      return !std::exchange(block.from_stack, true);
    });
    for (const claimant& each : claimants) claim(each);
  }

  /// The index of the claimant that `block` belongs to, or `no_node`.
  [[nodiscard]] std::size_t owner_of(std::size_t block) const noexcept {
    const facts& known = facts_[block];
    return known.contested ? no_node : known.owner;
  }

  [[nodiscard]] bool is_static(std::size_t block) const noexcept {
    return facts_[block].from_statics;
  }

 private:
  struct facts {
    std::size_t owner = no_node;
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
    for (pending_.assign(1, start); !pending_.empty();) {
      const link_run run = pending_.back();
      pending_.pop_back();
      for_each(run, [&](heap_link link) {
        facts& block = facts_[link.block];
        if (block.has_certain_link && link.kind != link_kind::certain) return;
        if (enter(block, link)) pending_.push_back(view_.blocks[link.block].links);
      });
    }
  }

  // A block is entered by its first claimant and by its second, so this takes linear time in all.
  void claim(const claimant& who) {
    spread(who.links, [&](facts& block, heap_link link) {
      if (block.from_statics || block.contested || block.owner == who.index) return false;
      const bool suspect = block.held_by_stack || link.kind == link_kind::doubtful ||
                           view_.blocks[link.block].stamp <= who.serial;
      if (link.kind != link_kind::certain && block.from_stack && suspect) return false;
      block.contested = std::exchange(block.owner, who.index) != no_node;
      return true;
    });
  }

  heap_view& view_;
  std::vector<facts> facts_;
  std::vector<link_run> pending_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
