// Which words of memory point to which blocks of operator new, under track_heap.hpp.
//
// A unique_ptr looks like a raw pointer. But the standard containers, std::function and
// std::shared_ptr can be recognised, and a link from one of those `owns` its block.
#pragma once

#include <blockarc/debug/function_storage.hpp>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <type_traits>
#include <vector>

namespace blockarc {
inline namespace BLOCKARC_ABI {
namespace detail {

inline constexpr std::size_t no_node = ~std::size_t{0};

struct heap_link {
  std::uintptr_t at;
  std::size_t block;
  bool owns;
  bool may_be_weak = false;  // It is a std::shared_ptr or a std::weak_ptr.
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
  bool in_doubt;        // Its owner could be a variable that was not read.
  extent elements{};    // Of a vector or a deque. The rest may have the remains of earlier ones.
  link_run links{};
  bool is_disputed = false;  // Its oldest claimant does not own the others.
  std::size_t sharers = 0;   // Its std::shared_ptrs and std::weak_ptrs, by the control block.
  std::size_t sharers_seen = 0;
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

  std::vector<seen_block> blocks;  // By address. None is an object, a task or the library's own.
  std::vector<heap_link> links;
  link_run from_statics;
  link_run from_stack;  // Of any thread.
};

/// The caller keeps every block from being freed.
class heap_scanner {
 public:
  /// Leaves out the blocks that one of `taken` lies in, and those of the chained `tables`.
  heap_scanner(heap_view& view, const memory_map& map, const function_storage& functions,
               const std::vector<std::uintptr_t>& taken, const std::vector<extent>& tables)
      : view_(view), map_(map), functions_(functions) {
    std::sort(view.blocks.begin(), view.blocks.end(),
              [](const auto& a, const auto& b) { return a.memory.start < b.memory.start; });
    std::vector<bool> is_taken(view.blocks.size());
    for (const std::uintptr_t each : taken) {
      if (const std::size_t block = view.find(each); block != no_node) is_taken[block] = true;
    }
    for (const extent each : tables) {
      for_each_target(each, [&](std::size_t directory) {
        is_taken[directory] = true;
        for_each_target(memory_of(directory), [&](std::size_t part) { is_taken[part] = true; });
      });
    }
    std::size_t kept = 0;
    for (std::size_t index = 0; index < is_taken.size(); ++index) {
      if (!is_taken[index]) view.blocks[kept++] = view.blocks[index];
    }
    view.blocks.resize(kept);
  }

  link_run scan(extent memory) {
    const std::size_t first = view_.links.size();
    end_ = memory.end();
    for (at_ = (memory.start + word_size - 1) / word_size * word_size; at_ + word_size <= end_;
         at_ += word_size) {
      const std::uintptr_t value = read_word(at_);
      const std::size_t block = view_.find(value);
      if (block == no_node || read_shared_ptr(block)) continue;
      const bool at_start = value == memory_of(block).start;
      if (at_start && (read_deque(block) || read_vector(block) || read_nodes(block))) continue;
      if (at_start || could_be_deleted(value, block)) add(block, functions_.owns(value, word(2)));
    }
    return {first, view_.links.size()};
  }

 private:
#ifdef _LIBCPP_VERSION
  static constexpr bool is_libcxx = true;
#else
  static constexpr bool is_libcxx = false;
#endif

  [[nodiscard]] extent memory_of(std::size_t block) const noexcept {
    return view_.blocks[block].memory;
  }

  [[nodiscard]] std::size_t starting_at(std::uintptr_t address) const noexcept {
    const std::size_t block = view_.find(address);
    return block != no_node && memory_of(block).start == address ? block : no_node;
  }

  /// 0 beyond the end.
  static std::uintptr_t word_in(extent memory, std::size_t index) noexcept {
    return (index + 1) * word_size <= memory.size ? read_word(memory.start + index * word_size) : 0;
  }

  [[nodiscard]] std::uintptr_t word(std::size_t index) const noexcept {
    return word_in({at_, end_ - at_}, index);
  }

  template <class Visit>
  void for_each_target(extent memory, Visit visit) const {
    for (std::size_t index = 0; index < memory.size / word_size; ++index) {
      const std::size_t block = starting_at(word_in(memory, index));
      if (block != no_node) visit(block);
    }
  }

  void add(std::size_t block, bool owns = true) { view_.links.push_back({at_, block, owns}); }

  /// An owner points inside a block only to a base with a vtable, or past the length of an array.
  [[nodiscard]] bool could_be_deleted(std::uintptr_t value, std::size_t block) const noexcept {
    const extent memory = memory_of(block);
    if (value % word_size != 0) return false;
    const std::size_t padding = word_in(memory, 0) == 0 ? 1 : 0;  // For 16-byte alignment.
    return map_.is_static(word_in({value, memory.end() - value}, 0)) ||
           (value == memory.start + (padding + 1) * word_size &&
            word_in(memory, padding) - 1 < memory.size / word_size);
  }

  // A stack may have an outdated copy of the container, so this only ever widens.
  void note_elements(std::size_t block, std::uintptr_t first, std::uintptr_t last) noexcept {
    extent& known = view_.blocks[block].elements;
    if (known.start != 0) {
      first = (std::min)(first, known.start);
      last = (std::max)(last, known.end());
    }
    known = {first, last - first};
  }

  bool read_vector(std::size_t block) {
    const extent memory = memory_of(block);
    if (word(2) != memory.end() || word(1) - memory.start > memory.size) return false;
    add(block, word(1) != memory.start);  // An empty one might be an iterator of a deque.
    note_elements(block, memory.start, word(1));
    at_ += 2 * word_size;  // Its end may be the start of another block.
    return true;
  }

  // libc++ has the bounds of the map and of its used part. libstdc++ has the map's length and two
  // iterators, each of an element, the bounds of its chunk, and the chunk's place in the map.
  bool read_deque(std::size_t block) {
    const extent map = memory_of(block);
    if (is_libcxx ? word(3) != map.end() : word(1) != map.size / word_size) return false;
    const std::uintptr_t first = word(is_libcxx ? 1 : 5);
    const std::uintptr_t last = is_libcxx ? word(2) : word(9) + word_size;
    if (!map.has(first) || first % word_size != 0 || last < first || last > map.end()) return false;
    add(block);
    for_each_target({first, last - first}, [&](std::size_t chunk) {
      add(chunk);
      const extent all = memory_of(chunk);
      if (is_libcxx) return;
      note_elements(chunk, all.has(word(2)) ? word(2) : all.start,
                    all.has(word(6)) ? word(6) : all.end());
    });
    return true;
  }

  /// A list, a tree or a hash table: a first node, from which as many are reached as it counts.
  bool read_nodes(std::size_t first) {
    const extent node = memory_of(first);
    // The nodes of a container of numbers look like containers, and each would be walked.
    const std::size_t source = starting_at(at_);
    if (source != no_node && memory_of(source).size == node.size &&
        word_in(node, 2) < std::uintptr_t{1} << 31) {
      return false;
    }
    if (word_in(node, 1) == at_ && walk(first, word(2), {0})) return true;
    if (has_load_factor(word(2)) && walk(first, word(1), {0})) return true;
    return is_libcxx ? word_in(node, 2) == at_ && walk(first, word(1), {0, 1})
                     : word_in(node, 1) == at_ - word_size && walk(first, word(3), {2, 3});
  }

  /// `onward` says which words of a node lead to others.
  bool walk(std::size_t first, std::size_t count, std::initializer_list<std::size_t> onward) {
    std::vector<heap_link>& links = view_.links;
    const std::size_t mark = links.size();
    bool fits = count <= view_.blocks.size();
    add(first);
    for (std::size_t next = mark; fits && next != links.size(); ++next) {
      for (const std::size_t index : onward) {
        const std::uintptr_t value = word_in(memory_of(links[next].block), index);
        if (value == 0 || value == at_) continue;
        const std::size_t node = starting_at(value);
        fits = fits && links.size() - mark < count && node != no_node &&
               memory_of(node).size == memory_of(first).size;
        add(node);
      }
    }
    if (fits && links.size() - mark == count) return true;
    links.resize(mark);
    return false;
  }

  static bool has_load_factor(std::uintptr_t word) noexcept {
    float factor = 0;
    std::memcpy(&factor, &word, sizeof factor);
    return factor >= 0.25F && factor <= 4 && (word & 0xffff) == 0;
  }

  /// The second word leads to a vtable and two counts, and then the value or its address. A
  /// std::weak_ptr looks the same, so the link owns only if there is none.
  bool read_shared_ptr(std::size_t block) {
    const std::size_t control = starting_at(word(1));
    if (control == no_node) return false;
    const extent memory = memory_of(control);
    std::conditional_t<is_libcxx, unsigned long, unsigned> counts[2];
    std::uintptr_t words[sizeof counts / word_size];
    std::size_t index = 1;
    for (std::uintptr_t& each : words) each = word_in(memory, index++);
    std::memcpy(counts, words, sizeof counts);
    const bool has_value = block == control ? word(0) >= memory.start + index * word_size
                                            : memory_of(block).has(word_in(memory, index));
    if (!has_value || !map_.is_static(word_in(memory, 0))) return false;
    const bool owns = counts[1] == (is_libcxx ? 0U : 1U);
    for (const std::size_t each : {block, control}) {
      view_.links.push_back({at_, each, owns, !owns});
      view_.blocks[each].sharers =
          is_libcxx ? counts[0] + counts[1] + 1 : counts[0] + counts[1] - 1;
      ++view_.blocks[each].sharers_seen;
      if (block == control) break;
    }
    return owns;
  }

  heap_view& view_;
  const memory_map& map_;
  const function_storage& functions_;
  std::uintptr_t at_ = 0;  // The word that is being read, and the end of what it is in.
  std::uintptr_t end_ = 0;
};

}  // namespace detail
}  // namespace BLOCKARC_ABI
}  // namespace blockarc
