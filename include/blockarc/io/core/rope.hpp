// The immutable tree behind io::data. Leaves are runs of bytes, and versions share their nodes.
//
// A node is `balanced` if it is an AVL tree. A rope is allowed one more shape, so that growing it
// at either end takes amortised constant time:
//
//                root
//              /      \          Each side is a spine of balanced trees, which get lower towards
//          front      back       the end of the rope. They work as the digits of a binary counter:
//          /   \      /   \      a new tree is joined with those that are no higher than it.
//         a   ...   ...    z
//
// So the height is logarithmic in the number of leaves, which bounds every recursion here.
#pragma once

#include <blockarc/arc/strong.hpp>

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstring>
#include <memory>
#include <span>
#include <utility>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

using byte_span = std::span<const std::byte>;

/// Never empty: the empty rope is null.
struct rope_node : object {
  std::size_t size = 0;
  std::size_t leaves = 1;
  unsigned height = 0;
  bool balanced = true;
};

using rope = strong<const rope_node>;

struct rope_leaf : rope_node {
  void point_at(const void* first, std::size_t count) noexcept {
    bytes = static_cast<const std::byte*>(first);
    size = count;
  }

  const std::byte* bytes = nullptr;
  rope owner;  // The leaf that this is a part of. Null if the memory is its own.
};

/// Owns a string or a vector.
template <class Container>
struct container_leaf final : rope_leaf {
  explicit container_leaf(Container&& from) noexcept : kept(std::move(from)) {
    point_at(kept.data(), kept.size());
  }

  const Container kept;
};

/// Holds a few bytes itself, and so takes a single allocation.
struct small_leaf final : rope_leaf {
  static constexpr std::size_t capacity = 128;

  small_leaf(const void* from, std::size_t count) noexcept {
    point_at(std::memcpy(kept, from, count), count);
  }

  std::byte kept[capacity];
};

/// Owns memory that its maker fills before sharing it.
struct buffer_leaf final : rope_leaf {
  explicit buffer_leaf(std::size_t room)
      : buffer_leaf(std::unique_ptr<std::byte[]>(new std::byte[room]), room) {}
  buffer_leaf(std::unique_ptr<std::byte[]> taken, std::size_t room) noexcept
      : capacity(room), memory(std::move(taken)) {
    point_at(memory.get(), room);
  }

  const std::size_t capacity;
  std::unique_ptr<std::byte[]> memory;
};

struct rope_branch final : rope_node {
  rope_branch(rope first, rope second) noexcept : left(std::move(first)), right(std::move(second)) {
    size = left->size + right->size;
    leaves = left->leaves + right->leaves;
    height = (std::max)(left->height, right->height) + 1;
    balanced =
        left->balanced && right->balanced && height <= (std::min)(left->height, right->height) + 2;
  }
  ~rope_branch() override {
    if (const rope_node* copy = flat.load(std::memory_order_relaxed)) release_object(copy);
  }

  const rope left;
  const rope right;
  mutable std::atomic<const rope_node*> flat{nullptr};  // Counted. All the bytes in one leaf.
};

inline const rope_leaf& as_leaf(const rope_node& node) noexcept {
  return static_cast<const rope_leaf&>(node);
}
inline const rope& left_of(const rope& node) noexcept {
  return static_cast<const rope_branch&>(*node).left;
}
inline const rope& right_of(const rope& node) noexcept {
  return static_cast<const rope_branch&>(*node).right;
}
inline rope branch(rope left, rope right) {
  return make<rope_branch>(std::move(left), std::move(right));
}

/// A branch of two balanced trees whose heights differ by at most two, rotated to be balanced.
inline rope rotated(const rope& left, const rope& right) {
  if (left->height > right->height + 1) {
    const rope& inner = right_of(left);
    if (left_of(left)->height >= inner->height) return branch(left_of(left), branch(inner, right));
    return branch(branch(left_of(left), left_of(inner)), branch(right_of(inner), right));
  }
  if (right->height > left->height + 1) {
    const rope& inner = left_of(right);
    if (right_of(right)->height >= inner->height) {
      return branch(branch(left, inner), right_of(right));
    }
    return branch(branch(left, left_of(inner)), branch(right_of(inner), right_of(right)));
  }
  return branch(left, right);
}

/// Of balanced trees. Takes time in proportion to the difference of their heights.
inline rope join(const rope& left, const rope& right) {
  if (left->height > right->height + 1) return rotated(left_of(left), join(right_of(left), right));
  if (right->height > left->height + 1) return rotated(join(left, left_of(right)), right_of(right));
  return branch(left, right);
}

inline rope rebalanced(const rope& tree) {
  return tree->balanced ? tree : join(rebalanced(left_of(tree)), rebalanced(right_of(tree)));
}

inline rope grow_back(const rope& spine, const rope& added) {
  if (spine->balanced) {
    return spine->height <= added->height ? join(spine, added) : branch(spine, added);
  }
  if (right_of(spine)->height > added->height) return branch(spine, added);
  return grow_back(left_of(spine), join(right_of(spine), added));
}

inline rope grow_front(const rope& added, const rope& spine) {
  if (spine->balanced) {
    return spine->height <= added->height ? join(added, spine) : branch(added, spine);
  }
  if (left_of(spine)->height > added->height) return branch(added, spine);
  return grow_front(join(added, left_of(spine)), right_of(spine));
}

inline rope concatenate(const rope& first, const rope& second) {
  if (!first || !second) return first ? first : second;
  if (first->leaves < second->leaves) {
    return branch(grow_front(rebalanced(first), left_of(second)), right_of(second));
  }
  if (first->height == 0) return branch(first, second);
  return branch(left_of(first), grow_back(right_of(first), rebalanced(second)));
}

/// The bytes from `first` up to `last`, which is greater, as a balanced tree.
inline rope slice(const rope& tree, std::size_t first, std::size_t last) {
  if (last - first == tree->size) return rebalanced(tree);
  if (tree->height == 0) {
    const rope_leaf& whole = as_leaf(*tree);
    auto part = make<rope_leaf>();
    part->point_at(whole.bytes + first, last - first);
    part->owner = whole.owner ? whole.owner : tree;
    return part;
  }
  const std::size_t middle = left_of(tree)->size;
  if (last <= middle) return slice(left_of(tree), first, last);
  if (first >= middle) return slice(right_of(tree), first - middle, last - middle);
  return join(slice(left_of(tree), first, middle), slice(right_of(tree), 0, last - middle));
}

/// Calls `visit(byte_span)` for the runs of bytes from `offset` on, while it returns true.
template <class Visit>
bool visit_runs(const rope& tree, std::size_t offset, Visit&& visit) {
  if (!tree || offset >= tree->size) return true;
  if (tree->height == 0)
    return visit(byte_span{as_leaf(*tree).bytes + offset, tree->size - offset});
  const std::size_t middle = left_of(tree)->size;
  return visit_runs(left_of(tree), offset, visit) &&
         visit_runs(right_of(tree), offset > middle ? offset - middle : 0, visit);
}

/// From `offset` to the end of the leaf that holds it.
inline byte_span run_at(const rope_node* tree, std::size_t offset) noexcept {
  while (tree->height != 0) {
    const auto& fork = static_cast<const rope_branch&>(*tree);
    const bool rightwards = offset >= fork.left->size;
    if (rightwards) offset -= fork.left->size;
    tree = (rightwards ? fork.right : fork.left).get();
  }
  return {as_leaf(*tree).bytes + offset, tree->size - offset};
}

inline byte_span leaf_at(const rope_node* tree, std::size_t index) noexcept {
  while (tree->height != 0) {
    const auto& fork = static_cast<const rope_branch&>(*tree);
    const bool rightwards = index >= fork.left->leaves;
    if (rightwards) index -= fork.left->leaves;
    tree = (rightwards ? fork.right : fork.left).get();
  }
  return {as_leaf(*tree).bytes, tree->size};
}

inline void copy_bytes(const rope& tree, void* destination) noexcept {
  visit_runs(tree, 0, [next = static_cast<std::byte*>(destination)](byte_span run) mutable {
    std::memcpy(next, run.data(), run.size());
    next += run.size();
    return true;
  });
}

/// One leaf with the same bytes, which lives at least as long as `tree`.
inline rope flattened(const rope& tree) {
  if (!tree || tree->height == 0) return tree;
  auto& cached = static_cast<const rope_branch&>(*tree).flat;
  // The acquires pair with the exchange that publishes the copy.
  const rope_node* earlier = cached.load(std::memory_order_acquire);
  if (earlier != nullptr) return earlier;
  auto copy = make<buffer_leaf>(tree->size);
  copy_bytes(tree, copy->memory.get());
  if (!cached.compare_exchange_strong(earlier, copy.get(), std::memory_order_acq_rel,
                                      std::memory_order_acquire)) {
    return earlier;
  }
  retain_object(copy.get());
  return copy;
}

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
