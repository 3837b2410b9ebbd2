// Which words of memory point into which blocks of operator new, under track_heap.hpp.
//
// Nothing says whether such a word owns the block. But the standard types that most often own one
// have a shape, and a link of that shape is `certain`.
#pragma once

#include <blockarc/detail/memory_map.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <utility>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline constexpr std::size_t no_node = ~std::size_t{0};

enum class link_kind : unsigned char {
  possible,
  doubtful,    // A std::shared_ptr or a std::weak_ptr, which look alike.
  chained,     // From the first word of a block to another of its size, as in a hash table.
  structural,  // To a node or a chunk of a standard container, by the look of both ends.
  certain,
};

struct heap_link {
  std::size_t block;
  link_kind kind;
};

/// Some of `heap_view::links`.
struct link_run {
  std::size_t first = 0;
  std::size_t last = 0;
};

struct seen_block {
  extent memory;
  std::uint64_t stamp;  // It is older than every object with this serial or a later one.
  std::uint64_t maker;  // One more than the serial of the object whose constructor allocated it.
  link_run links{};
};

struct heap_view {
  /// The block that `address` lies in, or `no_node`.
  [[nodiscard]] std::size_t find(std::uintptr_t address) const noexcept {
    const seen_block* const all = blocks.data();
    std::size_t low = 0;
    std::size_t high = blocks.size();
    if (high == 0 || address < all[0].memory.start) return no_node;
    while (high - low > 1) {
      const std::size_t middle = low + (high - low) / 2;
      (all[middle].memory.start <= address ? low : high) = middle;
    }
    return all[low].memory.has(address) ? low : no_node;
  }

  std::vector<seen_block> blocks;  // By address. None has an object, a task or a queue in it.
  std::vector<heap_link> links;
  link_run from_statics;
  link_run from_stack;
};

/// The caller keeps every block from being freed.
class heap_scanner {
 public:
  /// `taken` are addresses in the blocks that are not plain memory.
  heap_scanner(heap_view& view, const memory_map& map, const std::vector<std::uintptr_t>& taken)
      : view_(view), map_(map) {
    std::sort(view.blocks.begin(), view.blocks.end(),
              [](const auto& a, const auto& b) { return a.memory.start < b.memory.start; });
    std::vector<bool> is_taken(view.blocks.size());
    for (const std::uintptr_t each : taken) {
      if (const std::size_t block = view.find(each); block != no_node) is_taken[block] = true;
    }
    std::size_t kept = 0;
    for (std::size_t index = 0; index < is_taken.size(); ++index) {
      if (!is_taken[index]) view.blocks[kept++] = view.blocks[index];
    }
    view.blocks.resize(kept);
  }

  /// Of a variable, only a word that points to the start of a block counts: an owner's does, and
  /// stacks are full of others.
  enum class reach : bool { interior, start_only };

  link_run scan(extent memory, reach counted = reach::interior) {
    const std::size_t first = view_.links.size();
    std::uintptr_t at = (memory.start + word_size - 1) / word_size * word_size;
    while (at + word_size <= memory.end()) at += word_size * read_link(at, memory.end(), counted);
    return {first, view_.links.size()};
  }

 private:
  /// Returns how many words it has dealt with.
  std::size_t read_link(std::uintptr_t at, std::uintptr_t end, reach counted) {
    const std::uintptr_t value = read_word(at);
    const std::size_t block = view_.find(value);
    if (block == no_node) return 1;
    const extent target = view_.blocks[block].memory;
    const auto word = [&](std::size_t index) {
      return at + (index + 1) * word_size <= end ? read_word(at + index * word_size) : 0;
    };
    const auto add = [&](std::size_t to, link_kind kind) { view_.links.push_back({to, kind}); };

    if (const std::size_t counts = counts_for(value, word(1)); counts != no_node) {
      const link_kind kind = has_weak_pointers(word(1)) ? link_kind::doubtful : link_kind::certain;
      add(block, kind);
      add(counts, kind);
      return 2;
    }
    if (value != target.start) {
      if (counted == reach::interior) add(block, link_kind::possible);
      return 1;
    }
    const bool is_vector = word(2) == target.end() && word(1) - value <= target.size;
    // libstdc++ leaves the pointer in a std::function that is moved from, but not its two
    // functions.
    const bool is_function = map_.is_static(word(2)) && map_.is_static(word(3));
    if (is_vector || is_function) {
      add(block, link_kind::certain);
      return is_vector ? 3 : 1;
    }
    // A hash table has its first node, its size and its load factor, and a deque a chunk's bounds.
    const bool is_container = has_load_factor(word(2)) || word(1) == target.end();
    add(block, is_container ? link_kind::structural : kind_by_node(at, target));
    return 1;
  }

  static bool has_load_factor(std::uintptr_t word) noexcept {
    float factor = 0;
    std::memcpy(&factor, &word, sizeof factor);
    return factor >= 0.25F && factor <= 4 && (word & 0xffff) == 0;
  }

  /// A node of a list or a tree points back to where it hangs.
  [[nodiscard]] link_kind kind_by_node(std::uintptr_t at, extent target) const noexcept {
    const std::size_t source = view_.find(at);
    const extent from = source != no_node ? view_.blocks[source].memory : extent{};
    const bool alike = from.size == target.size;
    for (std::size_t index = 1; index <= 2 && (index + 1) * word_size <= target.size; ++index) {
      const std::uintptr_t back = read_word(target.start + index * word_size);
      if (back == at || back == at - word_size || (alike && back == from.start)) {
        return link_kind::structural;
      }
    }
    return alike && at == from.start ? link_kind::chained : link_kind::possible;
  }

  /// The control block, if the two words are a standard shared or weak pointer. It has a vtable
  /// and two counts, and then the value or its address.
  [[nodiscard]] std::size_t counts_for(std::uintptr_t value, std::uintptr_t counts) const noexcept {
    const std::size_t block = view_.find(counts);
    if (block == no_node) return no_node;
    const extent memory = view_.blocks[block].memory;
    const std::uintptr_t rest = counts + word_size + 2 * sizeof(count_type);
    if (counts != memory.start || rest >= memory.end() || !map_.is_static(read_word(counts))) {
      return no_node;
    }
    const bool inside = value >= rest && memory.has(value);
    return inside || (rest + word_size <= memory.end() && read_word(rest) == value) ? block
                                                                                    : no_node;
  }

#ifdef _LIBCPP_VERSION
  using count_type = long;
  static constexpr count_type no_weak_pointers = 0;
#else
  using count_type = int;
  static constexpr count_type no_weak_pointers = 1;
#endif

  static bool has_weak_pointers(std::uintptr_t control_block) noexcept {
    count_type counts[2];
    std::uintptr_t words[sizeof counts / word_size];
    for (std::uintptr_t& each : words) each = read_word(control_block += word_size);
    std::memcpy(counts, words, sizeof counts);
    return counts[1] != no_weak_pointers;
  }

  heap_view& view_;
  const memory_map& map_;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
