// Whose each block of the heap is.
//
// A block belongs to an object if that object leads to it, directly or through other blocks, and
// nothing else does. Which links count depends on the block:
//
//   - If a container, a std::function or a std::shared_ptr owns it, plain pointers are back
//     pointers.
//   - It is a pimpl if an object's constructor allocated it and kept a plain pointer. Those from
//     the stack and from younger things are then back pointers, unless they may be a
//     std::shared_ptr.
//   - Otherwise one of its plain pointers owns it, and all of them count, even a dead word of a
//     stack. If the owner could be where the query cannot look, the block is nobody's.
//
// Of several objects with plain pointers, the oldest gets the block, and the others are its rivals.
// That is right if it owns them: it then keeps the block alive whichever pointer is the owning one.
// The graph checks this, and otherwise marks the block as disputed and starts again.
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
  /// As an owner: static variables, the library, or more than one claimant.
  static constexpr std::size_t nobody = no_node - 1;
  static constexpr std::size_t the_stack = no_node - 2;

  /// Something that is not a block, and has links.
  struct claimant {
    link_run links;
    std::size_t index = nobody;
    std::uint64_t maker = 0;  // Of an object, as in the blocks that its constructor allocated.
  };

  struct rivalry {
    std::size_t block;
    std::size_t rival;
  };

  /// `claimants` has the oldest first.
  heap_owners(heap_view& view, const std::vector<claimant>& claimants)
      : view_(view), facts_(view.blocks.size()) {
    for (const claimant& each : claimants) survey(each.links, each.maker);
    for (std::size_t block = 0; block < facts_.size(); ++block) {
      survey(view.blocks[block].links, view.blocks[block].maker, block);
    }
    // Variables may have an outdated copy of a container, or share a std::shared_ptr.
    for (const link_run variables : {view.from_statics, view.from_stack}) {
      for_each(variables, no_node,
               [&](heap_link& link) { link.owns = link.owns && !facts_[link.block].is_owned; });
      survey(variables, 0);
    }

    spread({view.from_statics});
    for (facts& each : facts_) each.is_static = each.owner != no_node;
    spread({view.from_stack, the_stack});
    for (const claimant& each : claimants) spread(each);
    // What is left hangs from somewhere unseen, such as memory from malloc.
    for (std::size_t block = 0; block < facts_.size(); ++block) {
      if (facts_[block].owner == no_node) spread({view.blocks[block].links}, block);
    }
  }

  /// The index of the claimant that owns it, or `no_node`.
  [[nodiscard]] std::size_t owner_of(std::size_t block) const noexcept {
    return facts_[block].owner < the_stack ? facts_[block].owner : no_node;
  }

  [[nodiscard]] const std::vector<rivalry>& rivalries() const noexcept { return rivalries_; }

  [[nodiscard]] bool is_static(std::size_t block) const noexcept { return facts_[block].is_static; }
  [[nodiscard]] bool is_local(std::size_t block) const noexcept {
    return facts_[block].owner == the_stack;
  }

 private:
  struct facts {
    std::size_t owner = no_node;  // Then a claimant, then `nobody`: so spreading takes linear time.
    bool is_linked = false;
    bool is_owned = false;
    bool is_pimpl = false;
    bool is_static = false;
  };

  /// `source` is the block that has the links, or `no_node`.
  template <class Visit>
  void for_each(link_run run, std::size_t source, Visit visit) {
    const extent elements = source != no_node ? view_.blocks[source].elements : extent{};
    for (std::size_t at = run.first; at != run.last; ++at) {
      if (elements.start == 0 || elements.has(view_.links[at].at)) visit(view_.links[at]);
    }
  }

  void survey(link_run run, std::uint64_t maker, std::size_t source = no_node) {
    for_each(run, source, [&](heap_link link) {
      facts& block = facts_[link.block];
      block.is_linked = true;
      block.is_owned = block.is_owned || link.owns;
      block.is_pimpl = block.is_pimpl || (maker != 0 && view_.blocks[link.block].maker == maker);
    });
  }

  /// What a link of `who`, or of the block `source`, says about the owner. `no_node` is nothing.
  [[nodiscard]] std::size_t verdict(heap_link link, const claimant& who,
                                    std::size_t source) const noexcept {
    const bool direct = source == no_node;
    const std::size_t owner = direct || facts_[source].owner == who.index ? who.index : nobody;
    const seen_block& block = view_.blocks[link.block];
    if (link.owns) return owner;
    if (facts_[link.block].is_owned) return no_node;
    if (link.may_be_weak && block.sharers_seen < block.sharers) return nobody;
    if (!facts_[link.block].is_pimpl || link.may_be_weak) return block.in_doubt ? nobody : owner;
    if (owner != nobody && who.maker >= block.maker) {
      return who.maker == block.maker ? owner : no_node;
    }
    // A container's memory is as old as the container, whenever it was allocated.
    const bool is_younger = direct ? who.index == the_stack
                                   : facts_[source].is_linked && !facts_[source].is_owned &&
                                         view_.blocks[source].stamp >= block.maker;
    return is_younger ? no_node : nobody;
  }

  void spread(const claimant& who, std::size_t start = no_node) {
    for (pending_.assign(1, start); !pending_.empty();) {
      const std::size_t source = pending_.back();
      pending_.pop_back();
      for_each(source == no_node ? who.links : view_.blocks[source].links, source,
               [&](heap_link link) {
                 const std::size_t said = verdict(link, who, source);
                 std::size_t& owner = facts_[link.block].owner;
                 if (said == no_node || owner == said || owner == nobody) return;
                 if (!link.owns && owner < the_stack && said < the_stack &&
                     !view_.blocks[link.block].is_disputed) {
                   return rivalries_.push_back({link.block, said});
                 }
                 owner = owner == no_node ? said : nobody;
                 pending_.push_back(link.block);
               });
    }
  }

  heap_view& view_;
  std::vector<facts> facts_;
  std::vector<std::size_t> pending_;
  std::vector<rivalry> rivalries_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
